"""A mixture of distributions over numbers and categories, fitted by EM."""
