"""Edits of a result's clusters: check them, make them, and replay them on the halves."""

import numbers
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nanscale.errors import InputError
from nanscale.models.evidence import Fitted, Stability
from nanscale.models.halves import HalfFit
from nanscale.models.hierarchy import Hierarchy


@dataclass(frozen=True)
class Edits:
    """Changes that apply in this order. Each uses the numbers that the one before it leaves.

    All `merges` count as one change, so none of them shifts the numbers of another.
    """

    k: int | None = None
    merges: Sequence[Sequence[int]] = ()
    splits: Sequence[int] = ()
    names: Mapping[int, str] | Sequence[str] | None = None

    @classmethod
    def parsed(
        cls, k: int | None, merges: Sequence[str], splits: Sequence[int], names: Sequence[str]
    ) -> "Edits":
        """Read the arguments of `nanscale edit`."""
        if k is None and not (merges or splits or names):
            raise InputError("Say what to change, with --k, --merge, --split or --name.")
        groups, pairs = [text.split(",") for text in merges], [t.partition("=") for t in names]
        if not all(part.strip().isdecimal() for group in groups for part in group):
            raise InputError("--merge takes cluster numbers with commas between: --merge 1,4")
        if not all(number.strip().isdecimal() and sign for number, sign, _ in pairs):
            raise InputError("--name takes a cluster's number and its name: --name 0=Loyal")
        by_number = {int(number): name for number, _, name in pairs}
        return cls(k, [list(map(int, group)) for group in groups], splits, by_number or None)

    @property
    def changes_labels(self) -> bool:
        return self.k is not None or bool(self.merges or self.splits)

    def applied_to(self, fitted: Fitted) -> Fitted:
        """Return the edited model with its stability. No rows are needed for that."""
        assert fitted.stability is not None
        state = _State(fitted.model.tree.hierarchy, fitted.stability.halves, fitted.edits)
        if self.k is not None:
            state = state.cut(self.k)
        state = state.merge(self.merges)
        for cluster in self.splits:
            state = state.split(cluster)
        hierarchy = state.hierarchy if self.names is None else _renamed(state.hierarchy, self.names)
        model = replace(fitted.model, tree=fitted.model.tree.with_hierarchy(hierarchy))
        if not self.changes_labels:
            return replace(fitted, model=model)
        stability = Stability.of(hierarchy, state.halves)
        return replace(fitted, model=model, stability=stability, k_evidence=None, edits=state.done)


@dataclass(frozen=True)
class _State:
    """A result's hierarchy and those of its halves, after the same edits."""

    hierarchy: Hierarchy
    halves: Sequence[HalfFit]
    done: tuple[str, ...]

    def cut(self, k: int) -> "_State":
        if not 1 <= k <= self.hierarchy.n_leaves:
            raise InputError(
                f"This result has levels of 1 to {self.hierarchy.n_leaves} clusters, and none of "
                f"{k}. Take one of those, or analyze the rows with that `k` (--k)."
            )
        halves = [half.cut(k) for half in self.halves]
        return _State(self.hierarchy.cut(k), halves, (*self.done, f"cut at K = {k}"))

    def merge(self, groups: Sequence[Sequence[int]]) -> "_State":
        hierarchy, halves, done = self.hierarchy, self.halves, self.done
        for group in groups:
            asked = sorted({_checked(cluster, self.hierarchy) for cluster in group})
            if len(asked) < 2:
                raise InputError("A merge takes two or more different clusters, such as 1 and 4.")
            leaves = np.isin(self.hierarchy.cluster_of_leaf, asked)
            clusters = np.unique(hierarchy.cluster_of_leaf[leaves]).tolist()
            halves = [half.merge(hierarchy, clusters) for half in halves]
            hierarchy = hierarchy.merge(clusters)
            done = (*done, f"merged {', '.join(map(str, asked[:-1]))} and {asked[-1]}")
        return _State(hierarchy, halves, done)

    def split(self, cluster: int) -> "_State":
        hierarchy = self.hierarchy.split(_checked(cluster, self.hierarchy))
        if hierarchy.k == self.hierarchy.k:
            raise InputError(
                f"Cluster {cluster} cannot be split: its rows are alike, or it is as fine as this "
                "result's levels go. For finer ones, analyze its rows by themselves."
            )
        halves = [half.split(self.hierarchy, cluster) for half in self.halves]
        return _State(hierarchy, halves, (*self.done, f"split {cluster}"))


def _checked(cluster: Any, hierarchy: Hierarchy) -> int:
    """Return the number of a cluster, or raise if there is no such cluster."""
    if isinstance(cluster, bool) or not isinstance(cluster, numbers.Integral):
        raise InputError(
            f"A cluster is given by its number, and not by a {type(cluster).__name__}. If that is "
            "the rows, give them as `X=`."
        )
    if not 0 <= int(cluster) < hierarchy.k:
        raise InputError(
            f"There is no cluster {cluster}: at this step they are numbered 0 to {hierarchy.k - 1}."
        )
    return int(cluster)


def _renamed(hierarchy: Hierarchy, names: Any) -> Hierarchy:
    if not hasattr(names, "items"):
        if not isinstance(names, list | tuple | np.ndarray) or len(names) != hierarchy.k:
            raise InputError(
                f"Give the names by cluster number, as in {{0: 'Loyal'}}, or a list of all "
                f"{hierarchy.k}."
            )
        names = dict(enumerate(names))
    given = {}
    for cluster, name in names.items():
        if not isinstance(name, str) or any(map(_is_control, name)):
            raise InputError(f"A cluster's name must be text on one line, and not {name!r}.")
        given[_checked(cluster, hierarchy)] = name.strip()
    renamed = hierarchy.rename(given)
    shown = [name or str(cluster) for cluster, name in enumerate(renamed.given_names)]
    if repeated := [name for name in shown if shown.count(name) > 1]:
        raise InputError(
            f"Two clusters would be called {repeated[0]!r}. Name them apart, or merge them."
        )
    return renamed


def _is_control(character: str) -> bool:
    """Whether it is a control character, or a lone surrogate, which no file can hold."""
    return unicodedata.category(character) in ("Cc", "Cs")
