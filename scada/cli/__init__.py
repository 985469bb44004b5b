"""The `scada` command."""
