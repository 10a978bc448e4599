"""What every scheme builds on: keys, ranks, and a data set's stored profile. NumPy and Numba; no I/O."""
