"""What users do today with a table of numbers, words and gaps. Each gives labels for a K."""

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.metrics import silhouette_score

KS = range(2, 21)


def _z_scores(frame):
    numbers = frame.select_dtypes("number")
    return ((numbers - numbers.mean()) / numbers.std(ddof=0)).dropna(axis=1, how="all")


def _codes(frame):
    words = frame.select_dtypes(exclude="number").dropna(axis=1, how="all")
    codes = {name: pd.factorize(column)[0] for name, column in words.items()}
    return pd.DataFrame(codes, frame.index).replace(-1, np.nan)


def _filled(frame):
    """Z-scores and one-hot columns, with means in the gaps."""
    hot = [pd.get_dummies(c, dtype=float).where(c.notna()) for _, c in _codes(frame).items()]
    rows = pd.concat([_z_scores(frame), *hot], axis=1, ignore_index=True)
    return rows.fillna(rows.mean()).to_numpy(float)


def usual_way(frame, k, seed):
    """K-means on the filled table. Without K, the best silhouette."""
    rows = _filled(frame)
    found = [KMeans(n, n_init=10, random_state=seed).fit_predict(rows) for n in ([k] if k else KS)]
    return found[0] if k else max(found, key=lambda labels: silhouette_score(rows, labels))


def stepmix(frame, k, seed):
    """Diagonal Gaussians times categories, with gaps. Without K, BIC until it rises thrice."""
    from stepmix import StepMix

    parts = {"gaussian_diag_nan": _z_scores(frame), "categorical_nan": _codes(frame)}
    model = {
        name: {"model": name, "n_columns": part.shape[1]}
        for name, part in parts.items()
        if part.shape[1]
    }
    rows, fits = np.hstack(list(parts.values())).astype(float), []
    for n in [k] if k else KS:
        options = {"n_init": 3, "max_iter": 100, "abs_tol": 1e-4, "progress_bar": 0}
        fit = StepMix(n, measurement=model, random_state=seed, **options).fit(rows)
        fits.append((np.nan_to_num(fit.bic(rows), nan=np.inf), fit.predict(rows)))
        if len(fits) - (best := np.argmin([bic for bic, _ in fits])) > 3:
            break
    return fits[best][1]


def k_prototypes(frame, k, seed):
    """On means and modes. It is K-modes without numbers, and K-means without words."""
    from kmodes.kmodes import KModes
    from kmodes.kprototypes import KPrototypes

    numbers, codes = _z_scores(frame).fillna(0), _codes(frame)
    if not codes.shape[1]:
        return usual_way(frame, k, seed)
    codes, options = codes.fillna(codes.mode().iloc[0]), {"n_init": 3, "random_state": seed}
    if not numbers.shape[1]:
        return KModes(k, **options).fit_predict(codes.to_numpy())
    rows = np.hstack([numbers, codes])
    words = list(range(numbers.shape[1], rows.shape[1]))
    return KPrototypes(k, **options).fit_predict(rows, categorical=words)
