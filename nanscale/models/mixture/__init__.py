"""A mixture of Gaussians times categorical distributions, fitted by EM."""
