"""The benchmark: real runs of the product, timed in passes of SciPy's Gaussian filter."""
