"""Internal: files, tables, formulas and designs."""
