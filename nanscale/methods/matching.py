"""The assignment problem. SciPy solves it too, but `scipy.optimize` is slow to import."""

import numpy as np


def cheapest_matching(costs: np.ndarray) -> np.ndarray:
    """Return each row's column in the one-to-one matching of least total cost, shape (n_rows,).

    `costs` is square and finite. This is the Hungarian method: each row in turn is matched along
    a shortest augmenting path, which Dijkstra's search finds among the reduced costs.
    """
    size = len(costs)
    column_of, row_of, prices = np.full(size, -1), np.full(size, -1), np.zeros(size)
    for new in range(size):
        lengths, reached_from = costs[new] - prices, np.full(size, new)
        is_open = np.ones(size, bool)
        while True:
            # Among equally near columns, a free one ends the search at once.
            nearest = np.flatnonzero(is_open & (lengths == lengths[is_open].min()))
            column = nearest[row_of[nearest].argmin()]
            if (row := row_of[column]) < 0:
                break
            is_open[column] = False
            reduced = costs[row] - prices
            onward = lengths[column] + reduced - reduced[column]
            is_shorter = is_open & (onward < lengths)
            lengths[is_shorter], reached_from[is_shorter] = onward[is_shorter], row
        prices[~is_open] += lengths[~is_open] - lengths[column]
        while column >= 0:
            row = row_of[column] = reached_from[column]
            column_of[row], column = column, column_of[row]
    return column_of
