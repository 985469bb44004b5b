"""rooftop-scada: SCADA and data acquisition for small wind turbines. `scada.analysis` is its public part."""
