"""Who owns what, and how it moves between ranks. The only user of mpi4py."""
