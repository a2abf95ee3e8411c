"""What `analyze` decides from a sample: the columns, their preparation, the method and K."""
