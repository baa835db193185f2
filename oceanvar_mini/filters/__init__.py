"""Recursive Gaussian filters: coefficients and compiled sweeps. Arrays in, arrays out."""
