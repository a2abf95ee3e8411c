"""Drift: how new rows differ from those that a model was fitted on.

Every row counts once, whatever its weight, since `predict` reads no weights.
"""
