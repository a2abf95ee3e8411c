"""Distances between rows that have missing values."""
