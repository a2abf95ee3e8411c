"""What users do today with a table of numbers, words and gaps. All start from `filled` rows."""

import numpy as np
import pandas as pd
from genieclust import Genie
from sklearn.cluster import HDBSCAN, AgglomerativeClustering, KMeans
from sklearn.decomposition import PCA
from sklearn.metrics import silhouette_score
from sklearn.neighbors import KNeighborsClassifier

KS = range(2, 21)
N_COMPONENTS = 20


def _z_scores(frame):
    numbers = frame.select_dtypes("number")
    return ((numbers - numbers.mean()) / numbers.std(ddof=0)).dropna(axis=1, how="all")


def _codes(frame):
    words = frame.select_dtypes(exclude="number").dropna(axis=1, how="all")
    codes = {name: pd.factorize(column)[0] for name, column in words.items()}
    return pd.DataFrame(codes, frame.index).replace(-1, np.nan)


def filled(frame):
    """Z-scores and one-hot columns, with means in the gaps."""
    hot = [pd.get_dummies(c, dtype=float).where(c.notna()) for _, c in _codes(frame).items()]
    rows = pd.concat([_z_scores(frame), *hot], axis=1, ignore_index=True)
    return rows.fillna(rows.mean()).to_numpy(float)


def k_means(rows, k, seed):
    return KMeans(k, n_init=10, random_state=seed).fit_predict(rows)


def k_means_by_silhouette(rows, seed):
    found = (k_means(rows, k, seed) for k in KS)
    return max(found, key=lambda labels: silhouette_score(rows, labels))


def ward(rows, k, seed):
    """Ward's linkage, on the first principal components where there are many columns."""
    if min(rows.shape) > N_COMPONENTS:
        rows = PCA(N_COMPONENTS, random_state=seed).fit_transform(rows)
    return AgglomerativeClustering(k).fit_predict(rows)


def genie(rows, k, seed):
    return Genie(k).fit_predict(rows)


def hdbscan(rows, seed):
    """The others label every row, so a row of noise takes the cluster of the nearest other row."""
    labels = HDBSCAN(copy=True).fit_predict(rows)
    if (is_noise := labels < 0).any() and not is_noise.all():
        nearest = KNeighborsClassifier(1).fit(rows[~is_noise], labels[~is_noise])
        labels[is_noise] = nearest.predict(rows[is_noise])
    return labels


GIVEN = {"usual way": k_means, "Ward": ward, "Genie": genie}
CHOSEN = {"usual way": k_means_by_silhouette, "HDBSCAN": hdbscan}
