"""The decision tree as it is stored, with conditions in SQL, and its pruning to one expression."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from nanscale.errors import InputError
from nanscale.io.column_kinds import Column
from nanscale.io.stored_form import Spelling, StoredForm
from nanscale.results.profiles.conditions import Condition, number_literal
from nanscale.results.profiles.decision_tree import fit_tree
from nanscale.results.profiles.profile import ClusterProfiles

_LOW_AGREEMENT = 0.8


def stored_tree(profiles: ClusterProfiles, ranked: Sequence[str]) -> dict[str, Any]:
    """Fit the tree, and return it as JSON. `ranked` names the columns from best to worst."""
    columns, forms = profiles.columns, profiles.forms
    position = {columns[at].name: at for at, form in forms.items() if _fits_sql(columns[at], form)}
    usable = [position[name] for name in ranked if name in position]
    if not usable:
        return {"nodes": []}
    nodes, n_measured = fit_tree(profiles.rows, columns, usable, profiles.is_sampled)
    return {
        "n_measured": n_measured,
        "is_held_out": profiles.is_sampled,
        "is_weighted": profiles.is_weighted,
        "nodes": [
            vars(node)
            | {"condition": (own := node.condition) and _sql(own, columns[own.at], forms[own.at])}
            for node in nodes
        ],
    }


def case_expression(tree: Mapping[str, Any], max_leaves: int) -> tuple[str, str]:
    """Return the best subtree of at most `max_leaves` as SQL, and the notice on its agreement.

    The first true WHEN wins, so a leaf needs only those conditions on its path that are met.
    """
    if not tree["nodes"]:
        raise InputError(
            "SQL can test none of the features as the input holds them: they are masked, unnamed, "
            "or numbers in the form of text or lists. Store them as plain named columns, with "
            "nulls for the gaps, and analyze again."
        )
    *leaves, (_, last) = all_leaves = list(_pruned_leaves(tree["nodes"], max_leaves))
    whens = [f"  WHEN {' AND '.join(path)} THEN {node['cluster']}" for path, node in leaves]
    whens = whens or [f"  WHEN 1 = 1 THEN {last['cluster']}"]
    sql = "\n".join(["CASE", *whens, f"  ELSE {last['cluster']}", "END"])
    return sql, _about_agreement(tree, [node for _, node in all_leaves])


def _pruned_leaves(
    nodes: Sequence[Mapping[str, Any]], max_leaves: int
) -> Iterator[tuple[list[str], Mapping[str, Any]]]:
    """Yield the leaves of the subtree that fits best, each with the conditions met on its path."""

    @cache
    def best_fits(at: int) -> list[tuple[float, int]]:
        """For 1, 2, … leaves below a node: the best fit, and how many go to its first child."""
        found = {1: (nodes[at]["fit"], 0)}
        if nodes[at]["children"]:
            met, unmet = map(best_fits, nodes[at]["children"])
            for n_met, (fit, _) in enumerate(met, 1):
                for n_leaves, (other, _) in enumerate(unmet[: max_leaves - n_met], n_met + 1):
                    found[n_leaves] = max(found.get(n_leaves, (0, 0)), (fit + other, n_met))
        return list(found.values())

    def leaves(at: int, n_leaves: int, path: list[str]) -> Iterator[Any]:
        if n_leaves == 1:
            yield path, nodes[at]
            return
        (met, unmet), n_met = nodes[at]["children"], best_fits(at)[n_leaves - 1][1]
        yield from leaves(met, n_met, [*path, nodes[at]["condition"]])
        yield from leaves(unmet, n_leaves - n_met, path)

    fits = np.array([fit for fit, _ in best_fits(0)])
    return leaves(0, int(np.argmax(fits > fits.max() - 1e-9)) + 1, [])


def _about_agreement(tree: Mapping[str, Any], leaves: Sequence[Mapping[str, Any]]) -> str:
    agreement = sum(leaf["agreement"] for leaf in leaves)
    shown = agreement if agreement > 1 - 1e-9 else min(agreement, 0.999)  # Only all is 100%.
    rows = f"all {tree['n_measured']:,} labelled rows"
    if tree["is_held_out"]:
        rows = f"a sample of {tree['n_measured']:,} rows that it was not fitted to"
    text = (
        f"The SQL is a decision tree with {len(leaves)} {'leaves' if leaves[1:] else 'leaf'}. Its "
        f"agreement with the labels is {shown:.1%}{' by weight' * tree['is_weighted']}, measured "
        f"on {rows}."
    )
    if agreement < _LOW_AGREEMENT:
        text += " Try a higher `max_leaves`, or use `predict` for the model's own labels."
    return text


def _fits_sql(column: Column, form: StoredForm) -> bool:
    """SQL has no way to write an empty name, or a NUL character."""
    texts = [column.name, *(str(value) for values in form.spellings for value in values)]
    return bool(column.name) and not any("\0" in text for text in texts)


def _sql(condition: Condition, column: Column, form: StoredForm) -> str:
    name = '"' + column.name.replace('"', '""') + '"'
    if condition.operator == "in":
        values = [_literals(form.spellings[int(code)]) for code in condition.operands]
        name = f"TRIM({name})" if form.is_padded else name
        return f"{name} IN ({', '.join(filter(None, values))})"
    name = f"CAST({name} AS INTEGER)" if form.dtype == "bool" else name
    limit = condition.operands[0]
    text = f"{name} {condition.operator} {number_literal(limit)}"
    others = [
        f"{name} <> {number_literal(code)}" if np.isfinite(code) else f"ABS({name}) < 1e308"
        for code in condition.codes_within(form.gap_codes)
    ]
    return " AND ".join([text if np.isfinite(limit) else f"{name} IS NOT NULL", *others])


def _literals(values: Sequence[Spelling]) -> str:
    """Where a level may be text or a number, write the text, which a database converts itself."""
    if texts := [value for value in values if isinstance(value, str)]:
        return ", ".join("'" + text.replace("'", "''") + "'" for text in texts)
    return ", ".join(str(value).upper() for value in values)
