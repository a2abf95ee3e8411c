"""The algorithms of the papers, as programs of passes over rows of numbers.

A *gap* is a missing value, held as NaN. A *usable* row has an observed value and a positive weight.
A *pass* maps each block of rows to a partial result, and a *program* is a generator that yields
passes and is sent their sums. A *prototype* is a kind of centre: mean, median or spatial median.
"""
