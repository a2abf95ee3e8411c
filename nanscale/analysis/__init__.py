"""From options to columns, a model and the evidence for it. It stores and prints nothing."""
