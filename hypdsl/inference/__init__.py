"""Internal: test statistics and their reference distributions; arrays in, numbers out."""
