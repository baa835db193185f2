"""The results of Cuomo, Farina, Galletti and Marcellino, from this package's filters and solver.

"An error estimate of Gaussian Recursive Filter in 3Dvar problem" is "the paper" throughout.
"""
