"""What paths follow: a solution's control and its decisions, read at any state."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from levyhjb.io.actions import Bands
from levyhjb.model import Array, Problem
from levyhjb.model.domain import nearest

_LENGTHS = 8  # usual moves of the state, across the region that was solved
_ROUNDING = 1e-9  # of the region, by which a state may lie outside


class Decisions(Protocol):
    def codes(self, t: float, states: Array) -> Array:
        """Those of `interventions.base`."""

    def line(self, t: float) -> Bands:
        """With one state, where the code changes."""


@dataclass(frozen=True, eq=False)
class Strategy:
    """A `solver.field.Field` in one regime. Without `decisions`, its own `action` decides.

    Outside its region a field is read at the nearest state within, unless it is `fitted`, and so
    defined everywhere. Its `fitted_control`, if it has one, spares a search at every state.
    """

    problem: Problem
    field: Any
    decisions: Decisions | None = None

    @cached_property
    def region(self) -> Array:
        return np.array(self.field.region)

    @cached_property
    def lengths(self) -> Array:
        """By axis, about as far as the state usually moves."""
        widths = np.ptp(getattr(self.field, "pictured", self.region), axis=0)
        return np.where((widths > 0) & (widths < np.inf), widths / _LENGTHS, 1.0)

    def outside(self, states: Array) -> Array:
        (low, high), slack = self.region, _ROUNDING * np.ptp(self.region, axis=0)
        return ((states < low - slack) | (states > high + slack)).any(axis=1)

    def readable(self, states: Array) -> Array:
        states = states if hasattr(self.field, "fitted") else states.clip(*self.region)
        return states if self.problem.domain is None else nearest(self.problem.domain, states)

    def control(self, t: float, states: Array) -> Array:
        if self.problem.minimize is None and self.problem.maximize is None:
            return np.empty((len(states), 0))
        read = getattr(self.field, "fitted_control", self.field.control)
        return read(t, self.readable(states))

    def codes(self, t: float, states: Array) -> Array:
        states = self.readable(states)
        if (bands := self.bands(t)) is not None:
            return bands.codes[bands.locate(states[:, 0])]
        if self.decisions is None:
            return self.field.action(t, states)[0].astype(int)
        return self.decisions.codes(t, states)

    def bands(self, t: float) -> Bands | None:
        return self.decisions.line(t) if self.decisions and self.problem.dimension == 1 else None
