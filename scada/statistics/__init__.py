"""Period records: one implementation of each statistic, for live, late and imported data."""
