"""Running covariances, the LR-Kron fit and the filters made from it."""
