"""Threads, local processes and Dask behind one interface, and the compiling of kernels."""
