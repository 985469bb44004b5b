"""File formats: logger files in, tables out."""
