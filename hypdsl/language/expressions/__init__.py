"""Internal: step 3, the value of each side of an equation."""
