"""Compiled kernels, seeds, threads, Dask and progress bars."""
