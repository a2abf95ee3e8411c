"""Draw samples of rows, identically on every engine."""
