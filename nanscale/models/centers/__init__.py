"""Centres: a row belongs to the nearest mean, median or spatial median."""
