"""Distances between rows with gaps, and the Gaussian that expected distances rest on."""
