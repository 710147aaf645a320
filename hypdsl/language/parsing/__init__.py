"""Internal: step 1, from text to a tree."""
