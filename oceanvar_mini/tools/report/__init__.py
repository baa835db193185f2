"""One HTML page for a finished run. It loads neither the kernels nor MPI."""
