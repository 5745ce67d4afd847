"""What a stream does with the estimator: training, ranks, filters and the baselines."""
