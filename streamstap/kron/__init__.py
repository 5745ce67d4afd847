"""The paper's estimator: running covariances and LR-Kron. It knows no region, CPI or config."""
