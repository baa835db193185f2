"""The twin experiment: a known truth, and made-up observations of it."""
