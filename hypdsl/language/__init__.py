"""Internal: from the text of a hypothesis to its matrix."""
