"""Measurements that write their tables into docs/. Run one as `python -m benchmarks.NAME`."""
