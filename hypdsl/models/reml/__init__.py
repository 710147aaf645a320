"""Internal: repeated measures with missing visits, by restricted maximum likelihood."""
