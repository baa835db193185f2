"""How kernels are compiled, cached and called, and the lanes that they compute with."""
