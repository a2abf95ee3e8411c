"""Anything with rows, as blocks of floats in which NaN is the only spelling of a gap."""
