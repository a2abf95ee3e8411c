"""How well `Result.impute` restores cells that were removed from real tables.

`benchmarks.real_tables` runs this on its own analyses.
"""

import numpy as np
import pandas as pd

from benchmarks.tables import publish


def means_and_modes(frame):
    """Fill each column of numbers with its mean, and each other column with its commonest value."""
    return frame.fillna(
        {
            name: cells.mean() if pd.api.types.is_numeric_dtype(cells) else cells.mode()[0]
            for name, cells in frame.items()
            if cells.notna().any()
        }
    )


def error(filled, truth, is_removed, power=1):
    """The mean over the removed cells: 1 for a wrong word, and a number's distance in deviations.

    With a `power` of 2, it is the root mean square. A cell that is left empty counts as 1.
    """
    errors = []
    for name, true in truth.items():
        found, right = filled[name][is_removed[name]], true[is_removed[name]]
        if pd.api.types.is_numeric_dtype(true):
            errors.append(((found - right).abs() / (true.std() or 1)).fillna(1))
        else:
            errors.append(found != right)
    return np.mean(np.concatenate(errors).astype(float) ** power) ** (1 / power)


def n_impossible(filled, frame):
    """Count the values that their column cannot take: new words, fractions, or beyond its range."""
    count = 0
    for name, cells in frame.items():
        new, seen = filled[name][cells.isna()].dropna(), cells.dropna()
        if pd.api.types.is_numeric_dtype(cells):
            is_fraction = (new % 1 != 0) & (seen % 1 == 0).all()
            count += (is_fraction | ~new.between(seen.min(), seen.max())).sum()
        else:
            count += (~new.isin(seen)).sum()
    return int(count)


def measured(result, frame, truth):
    """The figures of one table, of which `frame` is `truth` with cells removed."""
    is_removed = frame.isna() & truth.notna()
    ours, theirs = result.impute(frame), means_and_modes(frame)
    return {
        "`impute`": error(ours, truth, is_removed),
        "means and modes": error(theirs, truth, is_removed),
        "`impute`, RMS": error(ours, truth, is_removed, 2),
        "means and modes, RMS": error(theirs, truth, is_removed, 2),
        "impossible": n_impossible(ours, frame),
        "left": int((ours.isna() & is_removed).sum().sum()),
    }


def publish_errors(found):
    table = pd.DataFrame(found).T
    figures = table.iloc[:, :4]
    wins = (figures.to_numpy()[:, ::2] < figures.to_numpy()[:, 1::2]).sum(axis=0)
    note = (
        f"`impute` has the lower error on {wins[0]} of {len(table)} tables, and the lower RMS on "
        f"{wins[1]}. Values that their column cannot take: {table['impossible'].sum():.0f}. "
        f"Cells left empty: {table['left'].sum():.0f}."
    )
    publish("imputing", figures.map("{:.3f}".format).rename_axis("table").reset_index(), note)
