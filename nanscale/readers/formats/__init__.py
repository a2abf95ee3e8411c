"""One module for each format. Its `read` gives what `contract` describes."""
