"""The controls that are optimal against a network's jet, and what they forgo against another."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from levyhjb.methods.regression.forward.level import Level
from levyhjb.model import AccuracyError, Array, InputError, blocks
from levyhjb.optimize.mesh import ControlMesh
from levyhjb.scheme.jet import Jet
from levyhjb.scheme.pointwise import PointwiseStep
from levyhjb.scheme.truncation import Truncation

_PRECISION = 1e-4  # of the search over controls, against the spread of the solution
# Panels of marks, for a policy and for the exact one that judges it. With fewer, a control learns
# to land between the nodes. Of marks that are vectors, a panel stands for a sample of sixteen.
_PANELS, _VECTOR_PANELS = (16, 48), (2, 12)
_NODES = 5  # along each side of a box of controls that steer jumps


class PlacedJet(Jet, Protocol):
    """A jet that knows where it was taken. It is a dataclass, so it can be taken elsewhere."""

    @property
    def t(self) -> float: ...

    @property
    def points(self) -> Array: ...


class _CoarseStep(PointwiseStep):
    """Each control of the mesh costs a jump integral of the network, so the mesh has few."""

    @cached_property
    def _mesh(self) -> ControlMesh:
        return ControlMesh.with_nodes(self.problem, lambda box: _NODES)


@dataclass(frozen=True, eq=False)
class Greedy:
    """Unless it is `exact`, it takes rough integrals of controlled jumps."""

    level: Level
    scale: float  # the spread of the solution
    exact: bool = False

    @cached_property
    def rules(self) -> list[Truncation]:
        """The jump terms that the controls change."""
        level = self.level
        panels = (_VECTOR_PANELS if level.context.vector_marks else _PANELS)[self.exact]
        terms = ((own, own.term.size.uses | own.term.intensity.uses) for own in level.rules)
        return [level.thin(own, panels) for own, uses in terms if "u" in uses]

    @property
    def reads(self) -> int:
        """Of the network, for the jump integrals of one search."""
        meshed = ((own, "u" in own.term.size.uses) for own in self.rules)
        return sum(len(own.large.weights) * (1 + _NODES * steered) for own, steered in meshed)

    @property
    def curved(self) -> bool:
        """Whether the controls answer to the Hessian."""
        small = any(len(own.small.weights) * own.gaussian for own in self.rules)
        return self.level.context.curved or small

    def controls(self, jet: PlacedJet) -> Array:
        context = self.level.context
        if not (context.problem.minimize or context.problem.maximize):
            return np.empty((len(jet.points), 0))
        if len(parts := blocks(len(jet.points), 4 * context.block)) == 1:
            return self._step(jet).optimum(self._tolerance).controls()
        smaller = (replace(jet, points=jet.points[own]) for own in parts)  # type: ignore[type-var]
        return np.vstack([self.controls(own) for own in smaller])

    def forgone(self, taken: Array, jet: PlacedJet) -> Array:
        """What the players would gain at each state, one at a time, by answering to this jet."""
        step, gains = replace(self, exact=True)._step(jet), np.zeros(len(taken))
        try:
            best = step.searched(self._tolerance).controls()
        except (AccuracyError, InputError):  # the search cannot serve, but an optimiser may
            best = step.optimum(self._tolerance).controls()
        for player in ControlMesh.of(step.problem).players:
            changed = taken.copy()
            changed[:, player.columns] = best[:, player.columns]
            before, after = step.hamiltonian(np.array([taken, changed]))
            gains += np.abs(after - before)
        return gains

    def check_optimizer(self, jet: PlacedJet) -> None:
        if self.level.context.problem.optimizer is not None:
            replace(self, exact=True)._step(jet).check_optimizer(self._tolerance)

    @property
    def _tolerance(self) -> float:
        return _PRECISION * self.scale / self.level.context.problem.horizon

    def _step(self, jet: PlacedJet) -> PointwiseStep:
        kind = PointwiseStep if self.exact or not self.rules else _CoarseStep
        return kind(self.level.context.problem, self.rules, jet.t, jet.points, jet)
