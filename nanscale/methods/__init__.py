"""The algorithms of the papers, as programs of passes over rows of numbers."""
