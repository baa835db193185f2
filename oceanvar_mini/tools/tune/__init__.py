"""Settings chosen by cross-validation."""
