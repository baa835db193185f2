"""Errors learned from the innovations: the fit, the sparse factor, and the check that it gives."""
