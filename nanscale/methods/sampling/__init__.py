"""Draw samples of rows in one pass."""
