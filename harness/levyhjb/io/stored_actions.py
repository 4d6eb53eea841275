"""The actions of a stored solution: exact levels along a line, and off it a table of codes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from levyhjb.io.actions import SHARES, Actions, Bands
from levyhjb.io.nodes import time_index
from levyhjb.model import TINY, Array, product_of
from levyhjb.model.interventions.base import LISTED

MEMBERS = (
    "bands",
    "destinations",
    "errors",
    "history",
    "dates",
    "obstacle",
    "ceiling",
    "lines",
    "codes",
    "to",
)
PICTURED = {2: 129, 3: 17}  # nodes along each axis within the picture, by the dimension
_BEYOND = {2: 12, 3: 4}  # and on each side of it
_USUAL = 16  # bands at one time, which few policies exceed
_LEAP = 8  # cells between the destinations of neighbours, past which none in between is meant


@dataclass(frozen=True, eq=False)
class StoredActions:
    """`docs/files.md` describes the tables."""

    times: Array
    kinds: Sequence[str]
    tables: Mapping[str, Array]

    def __post_init__(self) -> None:
        tables, count = self.tables, len(self.tables["bands"])
        d = tables["destinations"].shape[-1]
        fits = tables["bands"].shape == (count, 4) and tables["history"].shape[1:] == (6,)
        fits &= tables["destinations"].shape == (count, len(SHARES), d)
        fits &= self._errors.shape == (count,) and bool((self._errors >= 0).all())
        fits &= np.array_equal(np.unique(tables["bands"][:, 0]), self.times)
        codes = [tables["bands"][:, 3], tables["history"][:, 3], tables.get("codes", np.zeros(0))]
        fits &= all(own.max(initial=0) < LISTED + len(self.kinds) for own in codes)
        if "lines" in tables:
            shape = (len(self.times), *map(len, tables["lines"]))
            fits &= tables["codes"].shape == shape and tables["to"].shape == (*shape, d)
        if not fits or self.dates.ndim != 1:
            raise ValueError("the actions do not fit the times and the interventions")

    @property
    def dates(self) -> Array:
        return self.tables["dates"]

    @cached_property
    def history(self) -> dict[float, Bands]:
        rows = self.tables["history"]
        parts = {t: rows[rows[:, 0] == t] for t in np.unique(rows[:, 0]).tolist()}
        return {t: _bands(own, own[:, 4:, None]) for t, own in parts.items()}

    def bands(self, t: float) -> Bands:
        own = self._rows_at(t)
        return _bands(self.tables["bands"][own], self.tables["destinations"][own])

    def errors(self, t: float) -> Array:
        return self._errors[self._rows_at(t)]

    def codes(self, t: float, states: Array) -> Array:
        return self(t, states)[0]

    def __call__(self, t: float, states: Array) -> tuple[Array, Array]:
        if "lines" in self.tables:
            tables, now = self.tables, time_index(self.times, t)
            codes, to = _looked_up(tables["lines"], tables["codes"][now], tables["to"][now], states)
            return codes, np.where(codes[:, None] >= LISTED, to, states)
        bands, to = self.bands(t), states.copy()
        assert bands.to is not None
        which = bands.locate(states[:, 0])
        for band in np.flatnonzero(bands.codes >= LISTED):
            alike, own = np.zeros(len(SHARES), int), which == band
            to[own] = _looked_up([bands.probes[band]], alike, bands.to[band], states[own])[1]
        return bands.codes[which], to

    def payoffs(self, x: Array) -> dict[str, Array]:
        names = [name for name in ("obstacle", "ceiling") if name in self.tables]
        return {name: np.interp(x, *self.tables[name]) for name in names}

    @property
    def _errors(self) -> Array:
        return self.tables.get("errors", np.full(len(self.tables["bands"]), np.inf))

    def _rows_at(self, t: float) -> Array:
        return self.tables["bands"][:, 0] == self.times[time_index(self.times, t)]


def stored_actions(
    actions: Actions, times: Array, region: Array, pictured: Array, x: Array
) -> StoredActions:
    """`x` has the places at which a picture shows the obstacle and the ceiling."""
    bands, errors = {}, []
    for t in times.tolist():
        bands[t] = actions.bands(t)
        errors.append(actions.errors(t))
    tables = {"bands": _rows(bands), "destinations": _ends(bands), "dates": actions.dates}
    tables["errors"], history = np.concatenate(errors), actions.history
    tables["history"] = np.hstack([_rows(history), _ends(history).reshape(-1, 2)])
    tables |= {name: np.array([x, own]) for name, own in actions.payoffs(x).items()}
    if _gridded(region):
        d = region.shape[1]
        shares = np.linspace(0, 1, _BEYOND[d] + 1)[1:, None] ** 2
        below, above = pictured[:, None] + shares * (region - pictured)[:, None]
        lines = np.vstack(
            [below[::-1], np.linspace(pictured[0], pictured[1], PICTURED[d]), above]
        ).T
        grid = product_of(*lines)
        codes, to = zip(*(actions(t, grid.reshape(-1, d)) for t in times.tolist()), strict=True)
        found = np.reshape(codes, (len(times), *grid.shape[:-1])).astype(np.int16)
        moved = np.where(found[..., None] >= LISTED, np.reshape(to, (*found.shape, d)), 0)
        tables |= {"lines": lines, "codes": found, "to": moved}
    return StoredActions(times, list(actions.kinds), tables)


def numbers_in_actions(region: Array) -> int:
    """About how many are stored for each time."""
    d = region.shape[1]
    grid = (PICTURED[d] + 2 * _BEYOND[d]) ** d * (d + 1) if _gridded(region) else 0
    return _USUAL * len(SHARES) * d + grid


def _gridded(region: Array) -> bool:
    """On a line, and at a single state, the bands along the first component say it all."""
    return region.shape[1] > 1 and not np.array_equal(*region)


def _ends(by_time: Mapping[float, Bands]) -> Array:
    return np.concatenate(
        [own.to for own in by_time.values() if own.to is not None] or [np.empty(0)]
    )


def _rows(by_time: Mapping[float, Bands]) -> Array:
    rows = [
        np.column_stack([np.full(len(own.codes), t), own.ends[:-1], own.ends[1:], own.codes])
        for t, own in by_time.items()
    ]
    return np.vstack([np.empty((0, 4)), *rows])


def _bands(rows: Array, to: Array) -> Bands:
    return Bands(np.append(rows[:, 1], rows[-1, 2]), rows[:, 3].astype(int), to)


def _looked_up(
    lines: Sequence[Array] | Array, codes: Array, to: Array, states: Array
) -> tuple[Array, Array]:
    """The nearest node's code, and a destination between those of the corners with that code."""
    cells, shares, widths = np.zeros((3, *states.shape))
    for axis, nodes in enumerate(lines):
        cells[:, axis] = own = (np.searchsorted(nodes, states[:, axis]) - 1).clip(0, len(nodes) - 2)
        widths[:, axis] = np.diff(nodes)[own]
        shares[:, axis] = (states[:, axis] - nodes[own]) / np.maximum(
            widths[:, axis], np.sqrt(TINY)
        )
    corners, shares = np.array(list(product((0, 1), repeat=len(lines))))[:, None], shares.clip(0, 1)
    around = tuple(np.moveaxis(cells.astype(int) + corners, -1, 0))
    weights = np.where(corners, shares, 1 - shares).prod(axis=-1)
    closest = weights.argmax(axis=0), np.arange(len(states))
    found, ends = codes[around], to[around]
    offsets = ends - ends[closest]
    weights *= found == found[closest]
    weights *= np.linalg.norm(offsets, axis=-1) <= _LEAP * np.linalg.norm(widths, axis=-1)
    blend = (weights[..., None] * offsets).sum(axis=0) / weights.sum(axis=0)[:, None]
    return found[closest].astype(int), ends[closest] + blend
