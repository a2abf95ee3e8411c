"""The steps that turn a model's features, as they are read, into the rows that it clusters."""
