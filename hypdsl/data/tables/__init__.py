"""Internal: from a table and a formula to a ModelFrame."""
