"""Internal: step 4 for hypotheses in words, such as `no effect of A` and `pairwise A`."""
