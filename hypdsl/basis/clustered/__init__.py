"""The cluster-robust covariance CR2, with its degrees of freedom."""
