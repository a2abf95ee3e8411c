"""A job: options in, stages in order, a result folder out."""
