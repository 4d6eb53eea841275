"""A problem in prices or in wealth, restated by Itô's formula in their logarithms.

Let the drift, the volatility and the jumps of a component x be proportional to it: bx, σx and jx.
Then ξ = log|x| has the volatility σ, the jumps log(1 + j), and the drift

    b − ½σ² + intensity ∫ compensated(z) (log(1 + j) − j) ν(dz).

None depends on the state, so transforms take the expectations, and no node lies beyond x = 0.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from levyhjb.model import Array, Coefficient, JumpTerm, Problem, blocks, evenly
from levyhjb.model.callables import Declared
from levyhjb.model.measures.base import Detail, Nodes
from levyhjb.model.problem import Jumps

_ROUNDING = 1e-12  # of a coefficient
_PARTS = 2, 4  # of each panel, in the rule for a compensator and in the one that checks it
_LEAST_FACTOR = 1e-15  # 1 + j, below which rounding cannot tell a jump from ruin
# Expected numbers of jumps, below which a mark is left out of a rule that is summed at every step,
# of one that is summed once, and of the one that checks them, which so sees any tail that is lost.
_UNLIKELY, _REMOTE, _UNDERFLOW = 1e-30, 1e-200, 1e-280
_RARE = 1e-14  # and below which a jump may look like ruin
_LEAST_MARKS, _SIZES = 24, 2**16  # at which sizes are compared; more, up to so many for a control
_BLOCK = 2**18  # numbers that are compared at once
_NEAR = np.linspace(-1, 1, 2**7)  # offsets in ξ, at which a solve is seen to be worth trying


@dataclass(frozen=True, eq=False)
class Logarithms:
    """The coordinates ξ = log|x| along some axes, and ξ = x along the others.

    The restated problem reads the dynamics at `base` alone, so it stands for the original only at
    the times, states and controls for which `holds` is true.
    """

    problem: Problem
    base: Array
    axes: Array  # of booleans
    control: Array  # any one, for coefficients that take none

    def __call__(self, states: Array) -> Array:
        return np.where(self.axes, np.log(np.abs(np.where(self.axes, states, 1))), states)

    def states(self, coordinates: Array) -> Array:
        with np.errstate(over="ignore", under="ignore"):
            return np.where(self.axes, np.sign(self.base) * np.exp(coordinates), coordinates)

    def slope(self, states: Array) -> Array:
        """dx/dξ."""
        return np.where(self.axes, states, 1.0)

    @cached_property
    def restated(self) -> Problem:
        data = self.problem.coefficients
        drifting = [data.drift, data.volatility]
        drifting += [c for term in self._compensated for c in (term.size, term.intensity)]
        jumps = [
            Jumps(
                term.measure,
                self._free_of_x(partial(self._size, term), term.size),
                self._free_of_x(partial(self._relative, term.intensity), term.intensity),
                term.compensate,  # type: ignore[arg-type]
            )
            for term in data.jumps
        ]
        return replace(
            self.problem,
            drift=self._free_of_x(self._drift, *drifting),
            volatility=self._free_of_x(partial(self._relative, data.volatility), data.volatility),
            discount=self._free_of_x(partial(self._relative, data.discount), data.discount),
            jumps=jumps or None,
            terminal=self._composed(data.terminal),
            reward=self._composed(data.reward),
            obstacle=data.obstacle and self._composed(data.obstacle),
            optimizer=None,
        )

    def holds(self, times: Iterable[float], coordinates: Array, controls: Array) -> bool:
        """Whether the dynamics there are those at `base`, and no jump reaches zero."""
        data, states, times = self.problem.coefficients, self.states(coordinates), list(times)
        sizes = {term.size: term for term in data.jumps}
        for c in (c for c in data.acting if c not in sizes or len(self._likely(sizes[c]))):
            own = times if "t" in c.uses else times[:1]
            for t in own:
                given = {"t": t, "u": controls[: None if "u" in c.uses else 1, None, None]}
                if c in sizes:
                    if not self._has_logarithm(sizes[c], t, controls):
                        return False
                    count = max(_LEAST_MARKS, _SIZES // (len(own) * len(states)))
                    given["z"] = evenly(self._likely(sizes[c]), count)[None, None]
                if not self._proportional(c, states, given):
                    return False
        return True

    def drift_error(self, times: Iterable[float], controls: Array) -> Array:
        """By axis, the most that a finer rule for the compensators would change the drift."""
        changes = [np.zeros(len(self.base))]
        for t in times:
            usual, finer = (self._drift(t, controls, parts) for parts in _PARTS)
            changes.append(np.abs(finer - usual).max(axis=0))
        return np.max(changes, axis=0)

    def _proportional(self, c: Coefficient, states: Array, given: dict[str, Any]) -> bool:
        expected = self._relative(c, **given)
        allowed = _ROUNDING * np.abs(expected).max(axis=0, initial=0)
        for part in blocks(len(states), 1 + _BLOCK // (1 + expected.size)):
            found = self._relative(c, x=states[None, part, None], **given)
            if found.ndim != expected.ndim or not (np.abs(found - expected) <= allowed).all():
                return False
        return True

    def _has_logarithm(self, term: JumpTerm, t: float, controls: Array) -> bool:
        j = self._relative(term.size, t, u=controls[:, None], z=self._likely(term)[None])
        return bool((j[..., self.axes] > _LEAST_FACTOR - 1).all())

    def _relative(
        self,
        c: Coefficient,
        t: float = 0.0,
        x: Array | None = None,
        u: Array | None = None,
        z: Array | None = None,
    ) -> Array:
        """A coefficient, by default at `base`, and over x along the axes of a vector or matrix."""
        lift = (None,) * max((a.ndim - 1 for a in (x, u, z) if a is not None), default=0)
        x, u = self.base[lift] if x is None else x, self.control[lift] if u is None else u
        values = c.unchecked(*(t, x, u, np.zeros(1)[lift] if z is None else z)[: len(c.arguments)])
        if c.kind == "scalar":
            return values
        with np.errstate(all="ignore"):
            return values / self.slope(x)[(..., None)[: 1 + values.ndim - x.ndim]]

    def _size(self, term: JumpTerm, **given: Any) -> Array:
        return self._logarithm(self._relative(term.size, **given))

    def _logarithm(self, j: Array) -> Array:
        with np.errstate(all="ignore"):
            logarithm = np.log1p(np.where(j < -1, np.nan, np.maximum(j, _LEAST_FACTOR - 1)))
        return np.where(self.axes, logarithm, j)

    def _drift(self, t: float = 0.0, u: Array | None = None, parts: int = _PARTS[0]) -> Array:
        data, u = self.problem.coefficients, self.control if u is None else u
        drift, sigma = (self._relative(c, t, u=u) for c in (data.drift, data.volatility))
        variance = sigma**2 if sigma.ndim == drift.ndim else (sigma**2).sum(axis=-1)
        for term in self._compensated:
            intensity = self._relative(term.intensity, t, u=u)[..., None]
            drift = drift + intensity * self._compensator(term, t, u, parts)
        return drift - self.axes * variance / 2

    def _compensator(self, term: JumpTerm, t: float, u: Array, parts: int) -> Array:
        marks, weights = self._rules[term, parts]
        weights = weights * term.compensated(marks)
        marks, weights = marks[weights > 0], weights[weights > 0]
        if not len(weights):
            return np.zeros(len(self.base))
        j = self._relative(term.size, t, u=u[..., None, :], z=marks[(None,) * (u.ndim - 1)])
        with np.errstate(invalid="ignore"):
            return (weights[:, None] * (self._logarithm(j) - j)).sum(axis=-2)

    @property
    def _compensated(self) -> list[JumpTerm]:
        return [term for term in self.problem.coefficients.jumps if term.compensate != "none"]

    def _likely(self, term: JumpTerm) -> Array:
        marks, weights = self._rules[term, _PARTS[0]]
        return marks[weights * self.problem.horizon > _RARE]

    @cached_property
    def _rules(self) -> dict[tuple[JumpTerm, int], Nodes]:
        """For all the marks of each term, at both resolutions."""
        horizon, rules = self.problem.horizon, {}
        for term in self.problem.coefficients.jumps:
            usual = _UNLIKELY if term.size.uses & {"t", "u"} else _REMOTE
            for parts, least in zip(_PARTS, (usual, _UNDERFLOW), strict=True):
                measure, cutoff = term.measure, term.cutoff(horizon)
                detail = Detail(parts=parts, edge=term.compensate == "small")
                both = measure.nodes(cutoff, detail=detail), measure.small_nodes(cutoff, parts)
                marks, weights = map(np.concatenate, zip(*both, strict=True))
                kept = weights * horizon > least
                rules[term, parts] = Nodes(marks[kept], weights[kept])
        return rules

    def _free_of_x(self, function: Callable[..., Array], *sources: Coefficient) -> Any:
        """A coefficient with the first source's arguments, which uses what any source does."""
        arguments = sources[0].arguments
        uses = frozenset(a for c in sources for a in c.uses if a in arguments and a != "x")
        return Declared(function, arguments, uses) if uses else function()

    def _composed(self, c: Coefficient) -> Any:
        if "x" not in c.uses:
            return c.given

        def composed(x: Array, **given: Any) -> Array:
            control = self.control[(None,) * (x.ndim - 1)]
            known = {"t": 0.0, "u": control, "x": self.states(x)} | given
            return c.unchecked(*(known[name] for name in c.arguments))

        return Declared(composed, c.arguments, c.uses)


def find_logarithms(problem: Problem, targets: Array, controls: Array) -> Logarithms | None:
    """The coordinates, if any, in which the dynamics look constant near the first target."""
    base = targets[0]
    plain = Logarithms(problem, base, np.zeros(len(base), dtype=bool), controls[0])
    doubled = base * (1 + np.eye(len(base)))
    axes = np.array([not plain.holds([0.0], x[None], controls) for x in doubled])
    if not axes.any() or not ((targets * base)[:, axes] > 0).all():
        return None
    found = replace(plain, axes=axes)
    near = found(base) + np.outer(_NEAR, 1 / np.sqrt(1 + np.arange(len(base))))
    return found if found.holds([0.0, problem.horizon / np.pi], near, controls) else None
