"""Internal: step 5, the hypothesis that results, and the way back to text."""
