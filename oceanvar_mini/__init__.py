"""Ocean 3D-Var on MPI."""
