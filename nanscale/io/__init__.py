"""Rows in and out: readers for every format, tables of blocks, and writers of per-row results."""
