"""What the report and the paper's figures share. It loads neither the kernels nor MPI."""
