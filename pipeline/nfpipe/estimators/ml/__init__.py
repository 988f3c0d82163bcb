"""The `ml` estimator: its scan, its fit, its search and its choice of model."""
