import numpy as np
import pytest
from numpy.testing import assert_array_equal

import nanscale as ns
from nanscale.engines import layout

X = np.where(np.arange(60) % 7, np.arange(60) / 2, np.nan).reshape(20, 3)


@pytest.mark.parametrize(
    "stored", [X, np.asfortranarray(X), X.astype(">f4"), X[:, 0], np.rec.fromarrays(X.T)]
)
def test_forms_and_several_files(tmp_path, monkeypatch, stored):
    monkeypatch.setattr(layout, "_BLOCK_ROWS", 6)
    expected = X[:, :1] if stored.ndim == 1 and not stored.dtype.names else X
    for name in ("a", "b"):
        np.save(tmp_path / name, stored)
    assert_array_equal(ns.open(tmp_path / "a.npy").to_numpy(), expected)
    assert_array_equal(ns.open(tmp_path / "*.npy").to_numpy(), np.r_[expected, expected])


def test_faults(tmp_path):
    np.save(path := tmp_path / "a.npy", X)
    np.save(other := tmp_path / "b.npy", X.T)
    with pytest.raises(ns.InputError, match="same columns"):
        ns.open([path, other])
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(ns.InputError, match=r"a\.npy .* cut short"):
        ns.open(path)
    np.save(path, X.astype(object))
    with pytest.raises(ns.InputError, match="pickled"):
        ns.open(path)
