"""The numba back end: one problem at a time on the CPU, threads over the batch."""
