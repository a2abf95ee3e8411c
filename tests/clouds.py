"""Single clouds, in which there are no groups. Each takes a generator, rows and features."""

import numpy as np


def gaussian(rng, n, d):
    return 0.8 * rng.normal(size=(n, 1)) + 0.6 * rng.normal(size=(n, d))


CLOUDS = {
    "correlated Gaussian": gaussian,
    "uniform": lambda rng, n, d: rng.random((n, d)),
    "log-normal": lambda rng, n, d: np.exp(gaussian(rng, n, d)),
    "mixed long tails": lambda rng, n, d: rng.lognormal(size=(n, d)) @ rng.normal(size=(d, d)),
    "Student's t": lambda rng, n, d: gaussian(rng, n, d) / np.sqrt(rng.chisquare(3, (n, 1))),
    "grades": lambda rng, n, d: gaussian(rng, n, d).round().clip(-2, 2),
    "counts": lambda rng, n, d: 1.0 * rng.poisson(np.exp(gaussian(rng, n, d))),
    "independent flags": lambda rng, n, d: 1.0 * (rng.random((n, d)) < rng.uniform(0.1, 0.5, d)),
}
