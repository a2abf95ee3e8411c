"""The output y whose distances to the targets tₖ best match estimates δₖ.

It minimises Σ (‖y − tₖ‖² − δₖ²)². With the targets centred, aₖ = ‖tₖ‖² − δₖ², S the mean of tₖtₖᵀ
and b the mean of aₖtₖ, the gradient vanishes where (‖y‖² + ā) y + 2Sy = b.
"""

import numpy as np

_FLAT = 1e-9  # An axis along which the targets spread less than this share is no axis.
_LEAST_PULL = 1e-30  # Decides between two mirrored minima.
_MOST_STEPS = 100
_TOLERANCE = 1e-13


def locate(targets: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """The global minimum for each row of `distances`, within the targets' affine hull.

    No distance can tell one side of that hull from the other, and an output that is constant, or a
    linear function of the others, should stay so.
    """
    shift = np.mean(targets - targets[0], axis=0)  # In two steps, to lose no digits far from 0.
    middle, centred = targets[0] + shift, targets - targets[0] - shift
    _, spreads, axes = np.linalg.svd(centred, full_matrices=False)
    rounding = np.sqrt(len(targets)) * np.linalg.norm(np.spacing(middle))
    axes = axes[spreads > max(_FLAT * spreads[0], rounding)]
    if not len(axes):
        return np.tile(middle, (len(distances), 1))
    unit = spreads[0] / np.sqrt(len(targets))
    points = centred @ axes.T / unit  # On these axes S is diagonal, and falls.
    a = np.sum(points**2, axis=1) - (distances / unit) ** 2
    b, curvatures = a @ points / len(points), 2 * np.mean(points**2, axis=0)
    offset = a.mean(axis=1) + curvatures[-1]
    if len(axes) == 1:
        coordinates = _cubic(offset, b[:, 0])[:, None]
    else:
        coordinates = _newton(offset, b, curvatures - curvatures[-1], start=curvatures[-1])
    return middle + unit * coordinates @ axes


def _cubic(p: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The best root of y³ + py = b, which is the outermost one on the side of b."""
    half, third = np.maximum(np.abs(b), _LEAST_PULL) / 2, p / 3
    discriminant = half**2 + third**3
    with np.errstate(all="ignore"):  # Each form is kept only where it holds.
        u = np.cbrt(half + np.sqrt(discriminant))
        only = 2 * half / (u**2 + third + (third / u) ** 2)  # Cardano's, with nothing to cancel.
        radius = np.sqrt(-third)
        of_three = 2 * radius * np.cos(np.arccos(np.minimum(half / radius**3, 1)) / 3)
    return np.copysign(np.where(discriminant >= 0, only, of_three), b)


def _newton(offset: np.ndarray, b: np.ndarray, extra: np.ndarray, start: float) -> np.ndarray:
    """y = b / (μ + extra), for the one μ > 0 that equals ‖y‖² + offset.

    As in a trust-region step, that is the global minimum. Newton's method on μ begins at the
    linearised multilateration, 2Sy = b, and bisects a bracket where its step is long or leaves it.
    """
    b[:, -1] = np.copysign(np.maximum(np.abs(b[:, -1]), _LEAST_PULL), b[:, -1])
    reach = np.cbrt(np.sum(b**2, axis=1))
    low = np.abs(b[:, -1]) / np.sqrt(np.maximum(-offset, 0) + reach)
    high = np.maximum(offset, 0) + reach
    mu, is_open = np.clip(start, low, high), np.ones(len(b), bool)
    for _ in range(_MOST_STEPS):
        divisors = mu[:, None] + extra
        squares = (b / divisors) ** 2
        excess = squares.sum(axis=1) + offset - mu
        step = excess / (1 + 2 * np.sum(squares / divisors, axis=1))
        low, high = np.where(excess > 0, mu, low), np.where(excess > 0, high, mu)
        is_open &= np.minimum(np.abs(step), high - low) > _TOLERANCE * mu
        if not is_open.any():
            break
        is_safe = (np.abs(step) < mu / 4) & (low <= mu + step) & (mu + step <= high)
        mu = np.where(is_open, np.where(is_safe, mu + step, np.sqrt(low * high)), mu)
    return b / (mu[:, None] + extra)
