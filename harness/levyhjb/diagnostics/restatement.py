"""A problem restated by Itô's formula in other coordinates y.

Let a component x have the drift b, the volatility σ and the jumps η, and let dx/dy = s(x). Then y
has the volatility σ/s, the jumps Δ = y(x + η) − y(x), and the drift

    b/s − ½ (σ/s)² s′ + intensity ∫ compensated(z) (Δ − η/s) ν(dz).

If none depends on the state, transforms take the expectations, and no node lies beyond a zero of s.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from levyhjb.diagnostics.compensators import whole_rule
from levyhjb.diagnostics.state_map import StateMap
from levyhjb.model import Array, Coefficient, JumpTerm, Problem, blocks
from levyhjb.model.callables import Declared
from levyhjb.model.domain import kinds
from levyhjb.model.measures.base import Nodes
from levyhjb.model.problem import Jumps

_PARTS = 2, 4  # of each panel, in the rule for a compensator and in the one that checks it
# Expected numbers of jumps, below which a mark is left out of a rule that is summed at every step,
# of one that is summed once, and of the one that checks them, which so sees any tail that is lost.
_UNLIKELY, _REMOTE, _UNDERFLOW = 1e-30, 1e-200, 1e-280
_RARE = 1e-14  # and below which a jump may look like ruin
_BLOCK = 2**18  # sizes of jumps that are summed at once


@dataclass(frozen=True, eq=False)
class Coordinates(StateMap):
    """A map for each axis, and the problem under it. It may have no ball, impulse or push.

    `varying` tells, by component, which coefficients still depend on the state. The restated
    problem reads all others at `base` alone, so it stands for the original only at the times,
    states and controls at which that has been checked. `short` has rules for the compensators that
    are summed at each state.
    """

    control: Array  # any one, for coefficients that take none
    varying: Mapping[Coefficient, Array] = field(default_factory=dict)
    short: Mapping[JumpTerm, Nodes] = field(default_factory=dict)
    _rules: dict[tuple[JumpTerm, int], Nodes] = field(default_factory=dict, init=False)
    _compensators: dict[tuple[JumpTerm, int], Array] = field(default_factory=dict, init=False)

    @cached_property
    def restated(self) -> Problem:
        data = self.problem.coefficients

        def relative(c: Coefficient) -> Any:
            return self._declared(partial(self._relative, c), c, self._uses(c))

        jumps = [
            Jumps(
                term.measure,
                self._declared(partial(self._size, term), term.size, self._uses(term.size)),
                relative(term.intensity),
                term.compensate,  # type: ignore[arg-type]
            )
            for term in data.jumps
        ]
        added = [c for term in self._compensated for c in (term.size, term.intensity)]
        drifting = self._uses(data.drift).union(
            *(self._uses(c, self.mapped) for c in (data.volatility, *added))
        )
        absorbs = "absorb" in kinds(self.domain)
        return replace(
            self.problem,
            drift=self._declared(self._drift, data.drift, drifting - {"z"}),
            volatility=relative(data.volatility),
            discount=relative(data.discount),
            jumps=jumps or None,
            terminal=self._composed(data.terminal, self.states),
            reward=self._composed(data.reward, self.states),
            obstacle=data.obstacle and self._composed(data.obstacle, self.states),
            ceiling=data.ceiling and self._composed(data.ceiling, self.states),
            domain=self.domain,
            exit=self._composed(data.exit, self.landings) if absorbs else None,
            nonlinearity=data.nonlinearity and self._of_jet(data.nonlinearity),
            optimizer=data.optimizer and self._of_jet(data.optimizer),
        )

    def drift_error(self, times: Iterable[float], controls: Array) -> Array:
        """By axis, the most that a finer rule for the compensators would change the drift."""
        changes = [np.zeros(len(self.base))]
        for t in times:
            usual, finer = (self._drift(t, None, controls, parts) for parts in _PARTS)
            changes.append(np.abs(finer - usual).max(axis=0))
        return np.max(changes, axis=0)

    def read(
        self,
        c: Coefficient,
        t: float = 0.0,
        x: Array | None = None,
        u: Array | None = None,
        z: Array | None = None,
    ) -> Array:
        """A coefficient as it was given, by default at `base`."""
        lift = (None,) * (_rank(x, u, z) - 1)
        x, u = self.base[lift] if x is None else x, self.control[lift] if u is None else u
        return c.unchecked(*(t, x, u, np.zeros(1)[lift] if z is None else z)[: len(c.arguments)])

    def likely(self, term: JumpTerm) -> Array:
        marks, weights = self._rule(term, _PARTS[0])
        return marks[weights * self.problem.horizon > _RARE]

    def compensated(self, term: JumpTerm, parts: int = _PARTS[0]) -> Nodes:
        """The rule for a term's compensator."""
        if term in self.short and parts == _PARTS[0]:
            return self.short[term]
        marks, weights = self._rule(term, parts)
        weights = weights * term.compensated(marks)
        return Nodes(marks[weights > 0], weights[weights > 0])

    def compensated_pointwise(self, term: JumpTerm) -> bool:
        """Whether its compensator differs from one state or control to another."""
        return term in self._compensated and bool(self._uses(term.size, self.mapped) & {"x", "u"})

    @np.errstate(invalid="ignore")
    def excess(self, term: JumpTerm, t: float, x: Array, u: Array, marks: Array) -> Array:
        """Δ − η/s, the integrand of a compensator."""
        sizes = self.read(term.size, t, x, u, marks)
        return self.jumps(sizes, x) - sizes / self.slope(x)

    def _uses(self, c: Coefficient, axes: Array | bool = True) -> frozenset[str]:
        """The arguments on which these components of it depend, once it is restated."""
        changes = np.any(self.varying.get(c, False) & axes)
        return c.uses | {"x"} if changes else c.uses - {"x"}

    def _where(self, c: Coefficient, x: Array | None, axes: Array | bool = True) -> Array | None:
        """The states at which it is read in place of x."""
        if x is None or "x" in self._uses(c, axes):
            return x
        return self.base[(None,) * (x.ndim - 1)]

    @cached_property
    def _at_base(self) -> tuple[Array, Array]:
        return self.slope(self.base), self.bend(self.base)

    def _relative(
        self, c: Coefficient, t: float = 0.0, x: Array | None = None, u: Array | None = None
    ) -> Array:
        """A coefficient, over the slope along the axes of a vector or a matrix."""
        x = self._where(c, x)
        values, rank = self.read(c, t, x, u), _rank(x, u)
        if c.kind == "scalar":
            return values
        slope = self._at_base[0] if x is None else self.slope(x)
        return values / slope[(..., None)[: 1 + values.ndim - rank]]

    def _size(self, term: JumpTerm, x: Array | None = None, **given: Any) -> Array:
        return self.jumps(self.read(term.size, x=x, **given), x)

    def _drift(
        self, t: float = 0.0, x: Array | None = None, u: Array | None = None, parts: int = _PARTS[0]
    ) -> Array:
        data = self.problem.coefficients
        u = self.control[(None,) * (_rank(x) - 1)] if u is None else u
        drift = self._relative(data.drift, t, x, u)
        sigma = self._relative(data.volatility, t, self._where(data.volatility, x, self.mapped), u)
        variance = sigma**2 if sigma.ndim == drift.ndim else (sigma**2).sum(axis=-1)
        for term in self._compensated:
            intensity = self._relative(term.intensity, t, x, u)[..., None]
            drift = drift + intensity * self._compensator(term, t, x, u, parts)
        return drift - (self._at_base[1] if x is None else self.bend(x)) * variance / 2

    def _compensator(
        self, term: JumpTerm, t: float, x: Array | None, u: Array, parts: int
    ) -> Array:
        uses = self._uses(term.size, self.mapped)
        steady = uses <= {"z"}
        if steady and (term, parts) in self._compensators:
            return self._compensators[term, parts]
        lift = (None,) * (0 if steady else u.ndim - 1)
        x = (x if x is not None and "x" in uses else self.base[lift])[..., None, :]
        u = (u if "u" in uses else self.control[lift])[..., None, :]
        marks, weights = self.compensated(term, parts)
        total, each = np.zeros(len(self.base)), np.broadcast(x, u.sum(axis=-1, keepdims=True)).size
        for part in blocks(len(weights), 1 + _BLOCK // each):
            changes = self.excess(term, t, x, u, marks[part][lift])
            total = total + (weights[part, None] * changes).sum(axis=-2)
        self._compensators[term, parts] = total
        return total

    @property
    def _compensated(self) -> list[JumpTerm]:
        return [term for term in self.problem.coefficients.jumps if term.compensate != "none"]

    def _rule(self, term: JumpTerm, parts: int) -> Nodes:
        if (term, parts) not in self._rules:
            usual = _REMOTE if self._uses(term.size, self.mapped) <= {"z"} else _UNLIKELY
            least = usual if parts == _PARTS[0] else _UNDERFLOW
            self._rules[term, parts] = whole_rule(term, self.problem.horizon, parts, least)
        return self._rules[term, parts]

    def _declared(
        self, function: Callable[..., Array], c: Coefficient, uses: frozenset[str]
    ) -> Any:
        """A function of states, as a coefficient that takes their coordinates, or as a constant."""

        def restated(x: Array | None = None, **given: Any) -> Array:
            return function(x=None if x is None else self.states(x), **given)

        return Declared(restated, c.arguments, uses) if uses else function()

    def _composed(self, c: Coefficient, states: Callable[[Array], Array]) -> Any:
        if "x" not in c.uses:
            return c.given

        def composed(x: Array, **given: Any) -> Array:
            control = self.control[(None,) * (x.ndim - 1)]
            known = {"t": 0.0, "u": control, "x": states(x)} | given
            return c.unchecked(*(known[name] for name in c.arguments))

        return Declared(composed, c.arguments, c.uses)

    def _of_jet(self, c: Coefficient) -> Declared:
        """A function of (t, x, r, p, gamma, psi), which is handed all of these in x."""

        def composed(x: Array | None = None, **given: Any) -> Array:
            x = np.broadcast_to(self.base, given["p"].shape) if x is None else self.states(x)
            jet = {"t": 0.0} | given
            if "gamma" in given:
                jet["gamma"] = self.hessian(x, given["p"], given["gamma"])
            if "p" in given:
                jet["p"] = given["p"] / self.slope(x)
            if "psi" in given:
                jet["psi"] = lambda states: given["psi"](self(np.asarray(states)))
            return c.unchecked(*((jet | {"x": x}).get(name) for name in c.arguments))

        uses = c.uses | {"x"} if np.any(self.varying.get(c, True)) else c.uses - {"x"}
        return Declared(composed, c.arguments, uses | {"p"} if "gamma" in uses else uses)


def _rank(*arguments: Array | None) -> int:
    return max((a.ndim for a in arguments if a is not None), default=1)
