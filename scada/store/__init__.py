"""The historian: sample blocks, records and the journal, on SQLite or PostgreSQL, behind a local spool."""
