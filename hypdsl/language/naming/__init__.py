"""Internal: step 2, what the names and indices in the tree refer to."""
