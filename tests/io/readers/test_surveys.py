"""Value labels and missing codes of Stata, SPSS and SAS."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_array_equal

import nanscale as ns
from nanscale.io.readers.formats import surveys
from tests.io.readers.notices import decoded, mixed, opened

N = np.nan
FRAME = pd.DataFrame(
    {"income": [1.5, 99, 3.25, 8, 2], "party": [1, 2, 3, 9, 1], "trust": [3, 1, 2, 2, 3]}
)
LABELS = {
    "party": {1: "Red", 2: "Green", 3: "Blue", 9: "Refused"},
    "trust": {1: "Scant", 2: "Some", 3: "Ample"},
    "income": {99: "Unknown"},
}


@pytest.fixture(params=[4, 2**21])
def spss(request, tmp_path, monkeypatch):
    monkeypatch.setattr(surveys, "_CHUNK_CELLS", request.param)

    def write(name="t.sav", labels=LABELS, **options):
        options |= {"variable_value_labels": labels, "variable_measure": {"trust": "ordinal"}}
        pyreadstat.write_sav(FRAME, tmp_path / name, **options)
        return tmp_path / name

    return write


def test_labels_are_categories_and_missing_codes_gaps(spss):
    path = spss(missing_ranges={"party": [9], "income": [{"lo": 90, "hi": 99}]})
    table, notices = mixed(path)
    assert [(c.kind, *c.levels) for c in table.columns] == [
        ("number",),
        ("category", "Blue", "Green", "Red"),
        ("ordinal", "Scant", "Some", "Ample"),
    ]
    assert decoded(table).party.fillna("").tolist() == ["Red", "Green", "Blue", "", "Red"]
    assert_array_equal(decoded(table).income, [1.5, N, 3.25, 8, 2])
    assert_array_equal(ns.open(path).to_numpy()[:, 1], [1, 2, 3, N, 1])
    notices.only()


def test_codes_that_are_not_declared_missing(spss):
    mixed(path := spss())[1].only("some values of 'income' have labels, such as 'Unknown' for 99")
    for markers in (["unknown", "refused"], [99, 9]):
        found = decoded(mixed(path, na_values=markers)[0])
        assert found.isna().to_numpy().nonzero()[0].tolist() == [1, 3]


def test_labels_that_differ_between_waves(spss):
    paths = [spss(), spss("later.sav", LABELS | {"party": {1: "Yellow"}})]
    assert any("'party', a code has another label in later.sav" in n for n in mixed(paths)[1])


def test_missing_codes_of_stata(tmp_path):
    frame = pd.DataFrame({"x": [1.5, "a", 2.5, "b"], "y": [1.0, 2, 2, 1]})
    labels = {"x": {"a": "Refused"}, "y": {1: "Owns", 2: "Rents"}}
    options = {"missing_user_values": {"x": ["a", "b"]}, "variable_value_labels": labels}
    pyreadstat.write_dta(frame, path := tmp_path / "t.dta", **options)
    found = decoded(mixed(path, features=["x", "y"], categories="y")[0])
    assert found.x.isna().tolist() == [False, True, False, True]
    assert found.y.tolist() == ["Owns", "Rents", "Rents", "Owns"]


@pytest.mark.parametrize(
    "name", ["sample.sav", "sample.dta", "sample.sas7bdat", "sample_missing.sav"]
)
def test_real_files(data_folder, name):
    path = data_folder / "surveys" / name
    expected = pd.read_csv(path.with_suffix(".csv"), na_values="#NULL!")
    data, _ = opened(path)
    assert data.feature_names == ["mynum", "mylabl", "myord"]
    assert_array_equal(data.to_numpy(), expected[data.feature_names])
    if not name.endswith("sas7bdat"):
        found = decoded(mixed(path)[0])
        assert found.mylabl.dropna().tolist() == ["Male", "Female", "Male", "Female", "Male"]
        assert found.myord.dropna().tolist() == ["low", "medium", "high", "low", "low"]


def test_real_sas_file_that_is_cut_short(data_folder, tmp_path):
    content = (data_folder / "surveys/sample.sas7bdat").read_bytes()
    (path := tmp_path / "t.sas7bdat").write_bytes(content[: len(content) * 3 // 4])
    with pytest.raises(ns.InputError, match=r"t\.sas7bdat .* cut short"):
        ns.open(path)
