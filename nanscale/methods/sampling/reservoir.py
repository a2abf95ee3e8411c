"""Reservoir sampling in one pass: every row gets a key, and the rows with the lowest are kept."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.kernels.chance import uniforms


@dataclass(frozen=True)
class Lowest:
    """The at most `limit` rows with the lowest finite keys, sorted by key and then by position."""

    limit: int
    keys: np.ndarray
    rows: Block

    @classmethod
    def of(cls, block: Block, keys: np.ndarray, limit: int) -> "Lowest":
        """Select from a block by its rows' `keys`, shape (n_rows,)."""
        near = np.flatnonzero(keys < np.inf)
        if len(near) > limit:
            own = keys if len(near) == len(keys) else keys[near]
            cutoff = own.min() if limit == 1 else np.partition(own, limit - 1)[limit - 1]
            near = np.flatnonzero(keys <= cutoff)
        chosen = near[np.argsort(keys[near], kind="stable")[:limit]]
        return cls(limit, keys[chosen], block.select(chosen))

    def __add__(self, later: "Lowest") -> "Lowest":
        keys = np.concatenate([self.keys, later.keys])
        return type(self).of(join([self.rows, later.rows]), keys, self.limit)


class LowestDistinct(Lowest):
    """Like `Lowest`, but it keeps one row for each distinct negative key.

    A repeated row so counts once, as a single row of greater weight does.
    """

    @classmethod
    def of(cls, block: Block, keys: np.ndarray, limit: int) -> Lowest:
        distinct, firsts = np.unique(keys, return_index=True)
        chosen = firsts[distinct < 0][:limit]
        return cls(limit, keys[chosen], block.select(chosen))


def new_key(rng: np.random.Generator) -> int:
    """Return a seed from which `uniforms` derives a fresh random number for every row."""
    return int(rng.integers(2**63))


def race(block: Block, key: int, odds: np.ndarray, limit: int, horizon: float = np.inf) -> Lowest:
    """Draw up to `limit` rows without replacement, in proportion to `odds`, shape (n_rows,).

    Each row's key is an exponential variate over its odds. Keys above `horizon` are never drawn.
    """
    with np.errstate(divide="ignore", over="ignore"):
        keys = -np.log(uniforms(key, block.positions)) / odds
    keys[keys > horizon] = np.inf
    return Lowest.of(block, keys, limit)


def race_by_weight(key: int, limit: int, block: Block, horizon: float = np.inf) -> Lowest:
    """Draw up to `limit` usable rows, in proportion to their weights."""
    return race(block, key, block.usable_weights(), limit, horizon)


def draw_evenly(key: int, limit: int, block: Block, horizon: float = np.inf) -> Lowest:
    """Draw up to `limit` usable rows with equal probability. They keep their weights."""
    return race(block, key, block.usable_weights() > 0, limit, horizon)


def join(blocks: Sequence[Block]) -> Block:
    """Concatenate the rows of several blocks into one block."""
    weights = [block.weights for block in blocks if block.weights is not None]
    return Block(
        np.concatenate([block.values for block in blocks]),
        np.concatenate(weights) if weights else None,
        np.concatenate([block.positions for block in blocks]),
    )
