"""Linear mixed models: y = X β + Z b + e, with any number of nested or crossed random terms."""
