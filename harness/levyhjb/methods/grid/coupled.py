"""A step of all regimes: the chain's transition, each regime's own step, then the interventions."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from scipy import linalg

from levyhjb.methods.grid.acting.actions import Actions
from levyhjb.methods.grid.acting.horizon import moved_to_breakpoints
from levyhjb.methods.grid.acting.menus import Menu
from levyhjb.methods.grid.acting.place import better
from levyhjb.methods.grid.acting.reading import Table
from levyhjb.methods.grid.discretisation import GridDiscretisation
from levyhjb.methods.grid.ends import trapped
from levyhjb.methods.grid.steppers import Scheme, Step, Stepper
from levyhjb.model import SAME, Array
from levyhjb.model.domain import kinds
from levyhjb.model.interventions.base import Offers
from levyhjb.model.regimes import as_regimes
from levyhjb.scheme.system import RegimeScales


class Slice(NamedTuple):
    """The solution on the lattice at one time: in tables (regimes, nodes), and in one `regime`."""

    t: float
    table: Array
    waiting: Array  # the values if no intervention were allowed at this very time
    regime: int = 0
    ends: Sequence[Array] = ()  # by regime, the nodes at which only an intervention keeps a path
    choices: Mapping[tuple[int, int], Offers] = MappingProxyType({})  # by regime and code
    slopes: Array | None = None  # of v out of the domain, where a push reflects paths; or else NaN

    @property
    def values(self) -> Array:
        return self.table[self.regime]

    @property
    def continuation(self) -> Array:
        return self.waiting[self.regime]


class CoupledStepper:
    """A problem without regimes is a system of one."""

    def __init__(self, steppers: Sequence[Stepper]) -> None:
        self.steppers, scales = steppers, steppers[0].grid.scales
        self.plain = not isinstance(scales, RegimeScales)
        self.system = as_regimes(
            scales.system if isinstance(scales, RegimeScales) else scales.problem
        )
        self.actions = Actions(self.system, [own.grid for own in steppers])
        self.constant = all(own.constant for own in steppers)
        # Whether the value on an edge may be neither the exit nor the payoff for stopping.
        constrained = "constrain" in kinds(self.system.domain) and not self.plain
        self.holds = self.actions.rules.moving or constrained
        self._chain = bool(self.system.rates.any())
        self._transition = lru_cache(1)(lambda h: linalg.expm(h * self.system.rates))

    def steps(self, t: float, h: float) -> tuple[Sequence[Step], bool]:
        """Each regime's, and whether exact expectations would make them all monotone."""
        steps, monotone = zip(*(own.step(t, h) for own in self.steppers), strict=True)
        return steps, all(monotone)

    def waited(self, steps: Sequence[Step], t: float, h: float, piece: Slice) -> Array:
        """The values at t, if nobody intervenes before t + h."""
        later = piece.table
        for regime, stepper in enumerate(self.steppers if self.holds else ()):
            stepper.hold(later[regime], None if piece.slopes is None else piece.slopes[regime])
        if len(steps) == 1:
            return steps[0](t, later[0]).values[None]
        mixed = self._transition(h) @ later if self._chain else later
        return np.array([step(t, own).values for step, own in zip(steps, mixed, strict=True)])

    def settled(self, t: float, waiting: Array, later: Slice, search: bool = True) -> Slice:
        """After the interventions. Without a `search`, impulses keep the choices that they had."""
        regime = later.regime
        if not self.holds:
            return Slice(t, self.actions.stopped(t, waiting), waiting, regime)
        menus = self.actions.open(t, search)
        start, ends = waiting.copy(), [own.ends(t) for own in self.steppers]
        kept = [(own, nodes[np.isnan(paid)]) for own, (nodes, paid) in enumerate(ends)]
        kept = [
            (own, self.actions.leavable(menus, own, nodes)) for own, nodes in kept if len(nodes)
        ]
        for own, (nodes, paid) in enumerate(ends):
            start[own, nodes] = np.where(np.isnan(paid), waiting[own, nodes], paid)
        for own, nodes in kept:
            start[own, nodes] = self.actions.forbidden(menus, own, waiting)
        table = self.actions.taken(t, menus, start, waiting)
        for own, nodes in kept:
            if (stuck := table[own, nodes] / start[own, nodes] > 1 / 2).any():
                raise trapped(self.steppers[own].grid, nodes[stuck], t)
        choices = {
            (m.place.regime, m.intervention.code): m.search.offers for m in menus if m.search
        }
        piece = Slice(t, table, waiting, regime, [nodes for nodes, _ in ends], choices)
        return self._reflected(piece, later, menus) if any(map(len, piece.ends)) else piece

    def _reflected(self, piece: Slice, later: Slice, menus: list[Menu]) -> Slice:
        """A node that the step reflected from, and that is still pushed, keeps the step's value."""
        slopes, table = np.full(piece.table.shape, np.nan), Table(piece.table, self.actions.lattice)
        for menu in menus:
            regime = menu.place.regime
            nodes, own = menu.reflected(piece.t, table, piece.ends[regime])
            slopes[regime, nodes] = own
            if later.slopes is not None:
                still = regime, nodes[~np.isnan(later.slopes[regime, nodes])]
                piece.table[still] = better(menu.sign)(piece.table[still], piece.waiting[still])
        return piece if np.isnan(slopes).all() else piece._replace(slopes=slopes)

    def final(self) -> Slice:
        """At the horizon. Where nobody intervenes the terminal value keeps its projection."""
        projected, horizon = (
            np.array([own.grid.terminal for own in self.steppers]),
            self.system.horizon,
        )
        piece = Slice(horizon, projected, projected)
        if self.plain:
            return piece
        pairs = zip(self.actions.places, self._sampled, strict=True)
        moved = np.array([moved_to_breakpoints(self.actions.rules, *pair) for pair in pairs])
        lifted = self.settled(horizon, moved, piece)
        acted = np.abs(lifted.table - self._sampled) > SAME * np.abs(self._sampled)
        return lifted._replace(table=np.where(acted, lifted.table, projected))

    @cached_property
    def _sampled(self) -> Array:
        return np.array([own.grid.exterior.profile for own in self.steppers])


def couple(
    make: Callable[..., Stepper],
    grids: Sequence[GridDiscretisation],
    scheme: Scheme,
    cutoffs: Sequence[tuple[float, ...]],
) -> CoupledStepper:
    pairs = zip(grids, cutoffs, strict=True)
    return CoupledStepper([make(grid, scheme, own) for grid, own in pairs])
