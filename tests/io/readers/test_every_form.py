"""One table gives the same, however it is saved or held."""

import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import nanscale as ns
from nanscale.cli import main
from nanscale.io.data import to_numpy
from tests.io.readers.notices import carried, decoded, mixed, opened
from tests.io.readers.table_forms import ENDINGS, FRAMES, in_form

N = 150
GROUPS = np.arange(N) % 3


def members():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "height": (160 + 12 * GROUPS + rng.normal(size=N)).round(2),
            "visits": 20.0 * (GROUPS == 1) + rng.integers(6, size=N),
            "town": np.array(["Oulu", "Köln", "Le Mans"])[GROUPS],
            "pays": np.where(
                GROUPS == 2, rng.choice(["Yes", "Yes", "Yes", "yes ", "YES"], N), "No"
            ),
            "answer": np.array(["Disagree", "Neutral", "Agree"])[GROUPS],
        }
    )
    return frame.mask(rng.random(frame.shape) < 0.1).assign(
        member=[f"{at:05}" for at in rng.permutation(N)],
        joined=pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(N) % 40, "D"),
        w=np.arange(N) % 4 + 0.5,
    )


def analyzed(source):
    with warnings.catch_warnings(action="ignore", category=ns.Notice):
        return ns.analyze(source, k=3, weights="w")


@pytest.fixture(scope="module")
def expected():
    result = analyzed(members())
    assert pd.crosstab(result.labels, GROUPS).max().sum() >= N - 2
    return result


@pytest.fixture(params=[*ENDINGS, *FRAMES])
def held(request, tmp_path):
    """A stream can be read only once, so each call makes the source anew."""
    stems = map(str, range(99))
    return lambda frame: in_form(frame, request.param, tmp_path, next(stems))


def test_columns_kinds_and_values(held):
    table, _ = mixed(held(frame := members()), weights="w")
    assert [(c.name, c.kind, *c.levels) for c in table.input_columns] == [
        ("height", "number"),
        ("visits", "number"),
        ("town", "category", "Köln", "Le Mans", "Oulu"),
        ("pays", "flag", "No", "Yes"),
        ("answer", "ordinal", "Disagree", "Neutral", "Agree"),
        ("member", "id"),
        ("joined", "date"),
        ("w", "number"),
    ]
    clean = frame.assign(pays=frame.pays.str.strip().str.title())[list(table.names)]
    pd.testing.assert_frame_equal(decoded(table), clean, check_dtype=False)
    assert carried(table).member.tolist() == frame.member.tolist()


@pytest.mark.slow
def test_labels(held, expected):
    found = analyzed(held(members()))
    assert_array_equal(found.labels, expected.labels)
    pd.testing.assert_frame_equal(found.columns, expected.columns)
    with warnings.catch_warnings(action="ignore", category=ns.Notice):
        assert_array_equal(expected.predict(held(members().iloc[:, ::-1])), expected.labels)


def test_markers_weights_and_mask_are_applied_alike(held):
    frame = pd.DataFrame(
        {"a": [1.5, -99, 3, 8], "b": [2.5, 4, -99, 7], "c": ["x", "y", "refused", "x"]}
    ).assign(w=[1, 2, 0, 3.0])
    mask = np.arange(8).reshape(4, 2) == 7
    data, _ = opened(held(frame), na_values=-99, weights="w", mask=mask)
    assert_array_equal(data.to_numpy(), [[1.5, 2.5], [np.nan, 4], [3, np.nan], [8, np.nan]])
    assert_array_equal(data.profile()["mean"], [25.5 / 4, 10.5 / 3])
    table, _ = mixed(held(frame), na_values=[-99, "Refused"], features=["a", "c"])
    assert_array_equal(to_numpy(table), [[1.5, 0], [np.nan, 1], [3, np.nan], [8, 0]])


@pytest.mark.parametrize("form", FRAMES[2:])
def test_estimators_keep_the_names_of_a_frame(form):
    frame = members()[["height", "visits"]]
    model = ns.KMeans(3, random_state=0).fit(in_form(frame, form, None))
    assert model.feature_names_in_.tolist() == ["height", "visits"]
    assert_array_equal(model.labels_, ns.KMeans(3, random_state=0).fit(frame).labels_)


@pytest.mark.parametrize("kept", [0.02, 0.5, 0.97])
@pytest.mark.parametrize("ending", ENDINGS[1:])
def test_file_that_is_cut_short_gets_one_message(tmp_path, capfd, ending, kept):
    path = cut = in_form(members(), ending, tmp_path, "members")
    cut = next(path.glob("*.parquet")) if path.is_dir() else cut
    cut.write_bytes(cut.read_bytes()[: int(kept * cut.stat().st_size) | 1])
    assert main(["analyze", str(path), "-o", str(tmp_path / "out")]) == 2
    [message] = capfd.readouterr().err.splitlines()
    assert path.name in message
    assert "save it again" in message or "Replace" in message
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ending", "library", "extra"),
    [("sav", "pyreadstat", "surveys"), ("delta", "deltalake", "delta")],
)
def test_absent_library_is_named_with_its_extra(tmp_path, ending, library, extra):
    script = (
        f"import sys; sys.modules['{library}'] = None; import nanscale.cli as c; exit(c.main())"
    )
    command = [sys.executable, "-c", script, "inspect", in_form(members(), ending, tmp_path)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 2
    assert f"needs {library}. Install nanscale with its extra: [{extra}]" in done.stderr
