"""The table of entities, and the request in its terms."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nanscale import thresholds
from nanscale.errors import InputError, NoRows, listed
from nanscale.io.databases.address import needing_extra
from nanscale.io.grouping import Grouping
from nanscale.io.parsing import GapMarkers
from nanscale.io.readers.arrow_parts import table_of_stream
from nanscale.io.readers.columns.values import floats_of
from nanscale.io.readers.columns.written import check_written
from nanscale.io.readers.contract import StoredTable
from nanscale.io.readers.entities.events import Events
from nanscale.io.readers.entities.plan import Plan, grouping_of, plan_grouping
from nanscale.io.readers.sentinels import SAMPLE_CELLS, sentinel_notices
from nanscale.io.request import Request

_WORDS = {
    "moments": "the mean and the standard deviation of",
    "circle": "the circular mean of",
    "series": "the series of",
    "shares": "the shares of",
    "value": "its own",
}


def group_rows(stored: StoredTable, request: Request) -> tuple[StoredTable, Request]:
    """Return a table with a row for each entity, and a request that holds its `grouping`.

    In the request, the name of a column of the input stands for all that are made of it.
    """
    with needing_extra("`by` (--by)"):
        from nanscale.io.readers.entities.aggregation import aggregated

    if not stored.n_rows:
        raise NoRows("The input has no rows. Check it, and whatever wrote it.")
    plan = plan_grouping(stored, request)
    notices = [*plan.notices, *_check_numbers(stored, plan, request)]
    events = Events(stored, plan, request.markers)
    with aggregated(events, plan) as totals:
        notices += events.notices()
        ids_vary, varies = totals.varying()
        if any(ids_vary) and request.grouping is None:
            raise InputError(
                f"{plan.ids[ids_vary.index(True)]!r} differs among the rows of one "
                f"{listed(plan.by)}, so it names no entity. Leave it out of `ids` (--ids)."
            )
        n_filled = totals.n_filled_times()
        if plan.time and n_filled < events.n_timed:
            notices.append(
                f"Some entities have several rows for one {plan.time.name!r}, of which the series "
                f"have the mean. Surplus rows: {events.n_timed - n_filled:,}."
            )
        counts_rows = events.n_timed >= thresholds.ENTITY_MIN_ROWS_PER_TIME * n_filled
        grouping = grouping_of(plan, varies, counts_rows, request.grouping, stored.schema.names)
        entities = table_of_stream(totals.entities(grouping), request)
    account = _account(grouping, events.n_rows, entities.n_rows)
    own = [each.column for each in grouping.summaries if each.statistic == "value"]
    entities = replace(
        entities,
        categories={c.name: c.levels * (c.kind == "ordinal") for c in own if c.levels},
        questions=stored.questions,
        measured=grouping.made_names | {c.name for c in plan.columns if c.period},
        notices=[*[account] * (request.grouping is None), *notices],
        details={"entities": account},
    )
    return entities, _for_entities(request, grouping, stored.schema.names)


def _check_numbers(stored: StoredTable, plan: Plan, request: Request) -> list[str]:
    """Make the checks of numbers that their means would escape, and return the notices."""
    numbers = [column for column in plan.columns if not column.levels]
    if not (names := [column.name for column in numbers]):
        return []
    first = stored.first_rows(names, max(SAMPLE_CELLS // len(names), 100), at_hand=True)
    notices = [*(stored.notices_for(names) if stored.notices_for else ())]
    notices += check_written(stored, names, request)
    sample = np.column_stack([floats_of(first[c.name], c, request.markers) for c in numbers])
    return [*notices, *sentinel_notices(sample, names)]


def _account(grouping: Grouping, n_rows: int, n_entities: int) -> str:
    parts = ["its number of rows"] * bool(grouping.count_names)
    for statistic, words in _WORDS.items():
        if names := [
            each.column.name for each in grouping.summaries if each.statistic == statistic
        ]:
            parts.append(f"{words} {listed(names)}")
    times = f", at {len(t.levels):,} times of {t.name!r}" if (t := grouping.time) else ""
    return (
        f"{n_rows:,} rows make {n_entities:,} entities, one for each {listed(grouping.by)}{times}. "
        f"Each has {'; '.join(parts) or 'nothing but its name'}."
    )


def _for_entities(request: Request, grouping: Grouping, input_names: Sequence[str]) -> Request:
    made = {each.column.name: each.names for each in grouping.summaries}

    def expanded(names: Sequence[str]) -> list[str]:
        return list(dict.fromkeys(new for name in names for new in made.get(name, [name])))

    def still_there(names: Sequence[str]) -> list[str]:
        return [name for name in names if name in made.get(name, ()) or name not in input_names]

    if (weight := request.weight_name) and expanded([weight]) != [weight]:
        raise InputError(
            f"The weights {weight!r} differ among the rows of one entity. Give each one weight, "
            f"or name one of {listed([*made[weight], *grouping.count_names[:1]])}."
        )
    return replace(
        request,
        grouping=grouping,
        ids=(*grouping.by, *grouping.ids),
        features=request.features and expanded(request.features),
        explained=expanded(request.explained),
        exclude=still_there(request.exclude),
        categories=still_there(request.categories),
        markers=GapMarkers(),  # They have been applied, and a mean may equal one.
    )
