"""Generated tables with plain groups, beside columns that say nothing."""

import numpy as np
import pandas as pd


def apart(rng, k, d, distance):
    """Centres, of which the nearest two lie `distance` apart."""
    draws = [rng.normal(size=(k, d)) for _ in range(20)]
    gaps = [np.linalg.norm(c[:, None] - c, axis=2)[np.triu_indices(k, 1)].min() for c in draws]
    return draws[np.argmax(gaps)] * distance / max(gaps)


def numbers(values):
    return {f"x{at}": column for at, column in enumerate(values.T)}


def round_groups(rng, classes, k, d=5):
    return numbers(apart(rng, k, d, 8)[classes] + rng.normal(size=(len(classes), d)))


def unequal_spreads(rng, classes, k, d=4):
    spreads = np.linspace(0.4, 1.6, k)[classes, None]
    return numbers(apart(rng, k, d, 10)[classes] + spreads * rng.normal(size=(len(classes), d)))


def stretched(rng, classes, k, d=4):
    turn = np.linalg.qr(rng.normal(size=(d, d)))[0] * np.geomspace(1, 4, d)
    return numbers((apart(rng, k, d, 8)[classes] + rng.normal(size=(len(classes), d))) @ turn.T)


def long_tailed(rng, classes, k, d=5):
    logarithms = apart(rng, k, d, 8)[classes] + rng.normal(size=(len(classes), d))
    return numbers(np.exp(logarithms / 4))


def with_outliers(rng, classes, k, d=5):
    values = apart(rng, k, d, 9)[classes] + rng.standard_t(5, (len(classes), d))
    is_wild = rng.random(len(classes)) < 0.01
    values[is_wild] = rng.uniform(-60, 60, (is_wild.sum(), d))
    return numbers(values)


def answers(rng, classes, k, n_columns=10):
    """Each group has its usual answer to each question, and gives another one time in six."""
    words, n = np.array(list("abcdefghij"))[: max(k, 3)], len(classes)
    usual = [rng.permutation(len(words))[classes] for _ in range(n_columns)]
    return {
        f"q{at}": words[np.where(rng.random(n) < 0.2, rng.integers(len(words), size=n), each)]
        for at, each in enumerate(usual)
    }


def numbers_and_answers(rng, classes, k):
    values = apart(rng, k, 3, 5)[classes] + rng.normal(size=(len(classes), 3))
    return numbers(values) | answers(rng, classes, k, 3)


KINDS = {
    "round": round_groups,
    "unequal spreads": unequal_spreads,
    "stretched": stretched,
    "long tails": long_tailed,
    "outliers": with_outliers,
    "answers": answers,
    "numbers and answers": numbers_and_answers,
}


IDLE = ("customer", "member", "called", "day", "seconds", "spend", "rate")


def idle_columns(rng, n):
    return {
        "customer": rng.permutation(n) + 100_000,
        "member": rng.random(n) < 0.3,
        "called": rng.choice(["yes", "no"], n),
        "day": rng.choice(["Mon", "Tue", "Wed", "Thu", "Fri"], n),
        "seconds": rng.uniform(0, 60, n),
        "spend": rng.lognormal(3, 1.5, n),
        "rate": np.where(rng.random(n) < 0.5, 0.3, 0.1 + 0.2),
    }


def planted(kind, n_rows, k, seed, gaps=0.05):
    """The table and its classes, of which the largest is three times the smallest."""
    rng = np.random.default_rng(seed)
    shares = np.linspace(1, 3, k)
    classes = rng.choice(k, n_rows, p=shares / shares.sum())
    frame = pd.DataFrame(KINDS[kind](rng, classes, k))
    frame = frame.mask(rng.random(frame.shape) < gaps)
    return frame.assign(**idle_columns(rng, n_rows)), classes
