"""Search a sample for the best model, and measure how stable it is."""
