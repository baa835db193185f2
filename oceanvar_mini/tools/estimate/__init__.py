"""Error statistics from a time series or an ensemble of model states."""
