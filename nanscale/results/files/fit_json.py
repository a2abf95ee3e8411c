"""The JSON in the array `fit` of result.zarr: what an edit needs beyond the model."""

import json
from typing import Any

import pandas as pd

from nanscale.models.evidence import Fitted, KEvidence, Stability
from nanscale.models.halves import HalfFit
from nanscale.models.model import Model

_PLAIN_FIELDS = ("n_iter", "sample_size", "method_reason", "is_refit")
_FRAMES = ("scores", "curve")


def fit_as_json(fitted: Fitted) -> str:
    """Return all of a fit with a stability, except for its model and its sample."""
    assert fitted.stability is not None
    stored = {name: getattr(fitted, name) for name in (*_PLAIN_FIELDS, "notices", "edits")}
    stored["halves"] = [half.stored() for half in fitted.stability.halves]
    if (evidence := fitted.k_evidence) is not None:
        frames = {name: _stored_frame(getattr(evidence, name)) for name in _FRAMES}
        stored["k_evidence"] = vars(evidence) | frames | {"votes": dict(evidence.votes)}
    return json.dumps(stored)


def fit_from_json(text: str, model: Model) -> Fitted:
    """Rebuild the fit of `model`. Raises ValueError or KeyError if the text is damaged."""
    stored = json.loads(text)
    if evidence := stored.get("k_evidence"):
        evidence = KEvidence(**evidence | {name: _read_frame(evidence[name]) for name in _FRAMES})
    halves = list(map(HalfFit.from_stored, stored["halves"]))
    return Fitted(
        model,
        evidence,
        sample=None,
        stability=Stability.of(model.tree.hierarchy, halves),
        notices=tuple(stored["notices"]),
        edits=tuple(stored["edits"]),
        **{name: stored[name] for name in _PLAIN_FIELDS},
    )


def _stored_frame(frame: pd.DataFrame) -> dict[str, Any]:
    return {"k": frame.index.tolist(), "columns": frame.to_dict("list"), "attrs": frame.attrs}


def _read_frame(stored: dict[str, Any]) -> pd.DataFrame:
    frame = pd.DataFrame(stored["columns"], pd.Index(stored["k"], name="k"))
    frame.attrs = stored["attrs"]
    return frame
