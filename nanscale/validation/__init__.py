"""How good a partition is, by the data alone."""
