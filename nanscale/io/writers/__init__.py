"""Return or store a value for each row: in memory, lazily, or in a Zarr store."""
