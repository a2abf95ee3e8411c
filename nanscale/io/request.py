"""What the caller of `open` asked for."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from nanscale.engines.layout import LARGEST_BLOCK_BYTES
from nanscale.engines.spill import Scratch
from nanscale.errors import InputError, listed, unknown
from nanscale.io.array_source import ColumnRoles
from nanscale.io.column_kinds import Column
from nanscale.io.grouping import Grouping
from nanscale.io.parsing import GapMarkers, Parsing

Task = Callable[[], Any]


class Runner(Protocol):
    """Gives tasks' results, in order. Each task may take `n_bytes` of memory."""

    def __call__(self, tasks: Iterable[Task], n_bytes: int = 0) -> Iterator[Any]: ...


def _run_here(tasks: Iterable[Task], n_bytes: int = 0) -> Iterator[Any]:
    return (task() for task in tasks)


def matching_names(
    asked: Sequence[str], available: Sequence[str], skipped: Collection[str | None]
) -> list[str]:
    """Replace each pattern, such as A*, by the `available` names that it matches.

    A column's own name is never a pattern. A pattern takes no name that is `skipped` or is listed
    already, and one that matches nothing stays, to be refused like any unknown name.
    """
    names, there, taken = [], set(available), {*asked, *skipped}
    for name in asked:
        matches = []
        if name not in there and {"*", "?"} & set(name):
            # Brackets are no wildcards, since a grid's features have them in their names.
            pattern = re.escape(name).replace(r"\*", ".*").replace(r"\?", ".")
            matches = [each for each in available if re.fullmatch(pattern, each, re.DOTALL)]
            matches = [each for each in matches if each not in skipped]
        names += [each for each in matches if each not in taken] if matches else [name]
        taken.update(matches)
    return names


@dataclass(frozen=True)
class Request:
    """The options of `open`, and the means that a reader may use."""

    features: Sequence[str] | None = None
    exclude: Sequence[str] = ()
    feature_dims: Sequence[str] | None = None
    weights: Any = None  # A name or an array,
    mask: Any = None  # and likewise.
    markers: GapMarkers = field(default_factory=GapMarkers)
    parsing: Parsing = field(default_factory=Parsing)
    query: str | None = field(default=None, repr=False)  # The SQL, if the input is a database.
    storage_options: Mapping[str, Any] = field(default_factory=dict, repr=False)
    guess: bool = True  # Whether columns that do not look like features may be left out.
    model_features: Sequence[str] = ()  # If any of these is there, the guess is those alone.
    explained: Sequence[str] = ()  # Columns to put after the features.
    mixed: bool = False  # Whether flags, categories and ordinals are features too.
    categories: Sequence[str] = ()
    ids: Sequence[str] = ()
    known: Sequence[Column] = ()  # Those of a fitted result. With them, nothing is guessed.
    by: Sequence[str] = ()  # The columns that name an entity, of whose rows one is to be made.
    time: str | None = None
    periods: Mapping[str, float] = field(default_factory=dict)  # Of cyclic columns, for their mean.
    grouping: Grouping | None = None  # That of a fitted result. It stands for `by` and `time`.
    new_scratch: Callable[[], Scratch] = partial(Scratch, None)  # noqa: RUF009
    on_workers: Runner = _run_here
    most_block_bytes: Callable[[], int] = partial(int, LARGEST_BLOCK_BYTES)  # noqa: RUF009

    def __post_init__(self) -> None:
        if not isinstance(self.query, str | None):
            raise InputError(f"`query` must be SQL as a text, not a {type(self.query).__name__}.")
        if self.categories and not self.has_kinds:
            raise InputError("`categories` (--categories) is for `analyze`. Leave it out.")
        in_use = {*(self.features or ()), *self.categories, *self.explained}
        if self.time is not None and not (self.by or self.grouping):
            raise InputError(
                "`time` (--time) needs `by` (--by), which says whose series it orders."
            )
        if both := [name for name in (*self.by, self.time) if name in {*in_use, *self.exclude}]:
            raise InputError(
                f"{listed(both)} arranges the rows, as `by` (--by) or `time` (--time), and so can "
                "have no other role. Name it only there."
            )
        if self.time in self.by:
            raise InputError(f"{self.time!r} is both `by` (--by) and `time` (--time). Choose one.")
        if self.by and not (self.mask is None and isinstance(self.weights, str | None)):
            raise InputError(
                "With `by` (--by), the rows change, so `mask` and an array of `weights` would not "
                "fit them. Put gaps into the table, and name a column as `weights`."
            )
        if both := [name for name in self.ids if name in in_use]:
            raise InputError(
                f"{listed(both)} cannot be both in `ids` (--ids) and among the features, "
                "categories or explained columns. Name each in one of them."
            )

    @property
    def has_kinds(self) -> bool:
        """Whether features may be other than numbers."""
        return self.mixed or bool(self.known)

    @property
    def is_for_new_rows(self) -> bool:
        """Whether the options come from an earlier fit, perhaps on another format."""
        return bool(self.model_features or self.known)

    @property
    def unwanted(self) -> set[str | None]:
        """The names of the columns that are not to be features, whatever they hold."""
        return {*self.exclude, *self.ids, self.weight_name, *self.explained_only}

    @property
    def weight_name(self) -> str | None:
        return self.weights if isinstance(self.weights, str) else None

    @property
    def explained_only(self) -> tuple[str, ...]:
        """Those of `explained` that are not features by name."""
        features = set(self.features or ()) - {*self.exclude, self.weight_name}
        return tuple(name for name in dict.fromkeys(self.explained) if name not in features)

    @property
    def required(self) -> list[str]:
        """The columns that must be there, and usable."""
        features = [name for name in self.features or () if name not in self.exclude]
        return [*features, *self.explained, *filter(None, [self.weight_name])]

    @property
    def needed_grouping(self) -> Grouping | None:
        """The `grouping`, without the summaries that nothing asks for."""
        asked = {*(column.name for column in self.known), *self.explained, self.weight_name}
        return self.grouping and self.grouping.only_for(asked)

    def for_reader(self) -> "Request":
        """Return the request in terms of the stored columns, if their rows are to be grouped."""
        if (grouping := self.needed_grouping) is not None:
            events = [*(each.column for each in grouping.summaries), *filter(None, [grouping.time])]
            ids = (*grouping.by, *grouping.ids, *self.ids)
            return replace(self, known=(*self.known, *events), ids=ids, by=(), time=None)
        if not self.by:
            return self
        ids, categories = (*self.by, *self.ids), (*self.categories, *filter(None, [self.time]))
        return replace(self, mixed=True, ids=ids, categories=categories, by=(), time=None)

    def with_patterns_matched(self, available: Sequence[str]) -> "Request":
        """Return the request with the patterns in `features` replaced. Only `analyze` has any."""
        if not (self.has_kinds and self.features):
            return self
        mask = self.mask if isinstance(self.mask, str) else None
        in_other_roles = {*self.ids, *self.explained, self.weight_name, mask}
        return replace(self, features=matching_names(self.features, available, in_other_roles))

    def refuse_feature_dims(self) -> None:
        """Raise if `feature_dims` is given. Readers of input without named dimensions call it."""
        if self.feature_dims:
            raise InputError("This input has no named dimensions. Leave out `feature_dims`.")

    def check_names(self, available: Sequence[str]) -> None:
        """Refuse a name that is not among these."""
        there = set(available)
        for name in (*self.required, *self.exclude, *self.ids, *self.categories):
            if name not in there:
                raise unknown("column or variable", name, available)

    def choose(self, available: Sequence[str], likely: Sequence[str]) -> list[str]:
        """The features among the `available` names: those asked for, else the `likely` ones.

        The `explained_only` columns follow them.
        """
        self.check_names(available)
        wanted = set(self.model_features)
        likely = [name for name in likely if name in wanted] or likely
        unwanted = self.unwanted
        chosen = [name for name in self.features or likely if name not in unwanted]
        if not chosen:
            raise InputError(
                f"No feature is left among {listed(available)}. "
                "Name the numeric ones with `features` (--features)."
            )
        if len(set(chosen)) < len(chosen):
            twice = sorted({name for name in chosen if chosen.count(name) > 1})
            raise InputError(f"The features {listed(twice)} occur twice. Name or keep each once.")
        return [*chosen, *self.explained_only]

    def roles(self, available: Sequence[str]) -> ColumnRoles:
        """`choose` among the columns of an array."""
        names = self.with_patterns_matched(available).choose(available, available)
        index = {name: column for column, name in enumerate(available)}
        features = None if names == list(available) else np.array([index[name] for name in names])
        weight = None if self.weight_name is None else index[self.weight_name]
        return ColumnRoles(tuple(names), features, weight)
