"""Threads, Dask and Ray behind one contract. They run passes, and know no method."""
