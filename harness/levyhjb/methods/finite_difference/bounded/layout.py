"""A problem's chart and axes: where its meshes end, and where their cells are finest."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product

import numpy as np

from levyhjb.diagnostics.lines import Lines
from levyhjb.diagnostics.time_grid import TimeGrid
from levyhjb.methods.finite_difference.bounded import rays, tuning
from levyhjb.methods.finite_difference.bounded.axis import Angle, Axis
from levyhjb.methods.finite_difference.bounded.chart import Cartesian, Chart
from levyhjb.methods.finite_difference.bounded.mesh import Mesh
from levyhjb.methods.finite_difference.bounded.scales import Motion
from levyhjb.model import SAME, Array, JumpTerm, Problem, Regimes, evenly
from levyhjb.model.domain import gap, held, kinds, nearest
from levyhjb.model.interventions.base import Intervention
from levyhjb.model.regimes import as_regimes, interventions_in, players_in_order

_WIDEST = 1e33  # lengths, across the widest mesh
_PROBED = 3  # controls at which the jumps are looked at


@dataclass(frozen=True, eq=False)
class Layout:
    """`lengths` are those in the chart on which v varies, and `time` is what covering them takes.

    A jump term's integrand breaks where one of the `surfaces` changes sign. Data are `rough` if it
    matters where they break between nodes.
    """

    lines: Lines
    targets: Array
    chart: Chart
    axes: Sequence[Axis | Angle]
    lengths: Array
    time: float
    surfaces: Sequence[Callable[[Array], Array]]
    rough: bool
    far: int = 0  # the margin, among `tuning.MARGINS`, that holds all far features and jumps
    parts: Sequence[Sequence[rays.Part]] = ()  # of each jump term
    density: float = 1  # times the cells that a resolution names
    regimes: Regimes | None = None  # if given, this is the layout of its `regime`
    regime: int = 0
    siblings: Sequence["Layout"] = ()  # of all the regimes, whose meshes are this one's

    @cached_property
    def system(self) -> Regimes:
        return as_regimes(self.regimes or self.problem)

    @property
    def each(self) -> Sequence["Layout"]:
        """By regime."""
        return self.siblings or [self]

    @cached_property
    def listed(self) -> list[Sequence[Intervention]]:
        """By regime, the interventions that are open at any time."""
        return [interventions_in(self.system, k) for k in range(len(self.system.problems))]

    @cached_property
    def interventions(self) -> list[Intervention]:
        return [own for listed in self.listed for own in listed]

    @property
    def chooses(self) -> bool:
        """Whether the equation is nonlinear between its stopping times."""
        linear = all(own.coefficients.linear for own in self.system.problems)
        return not linear or bool(self.interventions)

    @cached_property
    def order(self) -> tuple[int, int]:
        return players_in_order(self.system)

    @property
    def problem(self) -> Problem:
        return self.lines.problem

    @property
    def controls(self) -> Array:
        """A modest sample of the control sets."""
        return self.lines.controls

    def with_jumps(self) -> "Layout":
        parts = [
            list(rays.parts(j, j.measure, np.eye(j.measure.dimension), partial(self._probe, j)))
            for j in self.problem.coefficients.jumps
        ]
        atoms = any(isinstance(part, rays.Atoms) for own in parts for part in own)
        return replace(self, parts=parts, rough=self.rough or atoms)

    def mesh(self, cells: float, margin: float, shift: float = 0.0) -> Mesh:
        nodes = tuple(axis.nodes(cells * self.density, margin, shift) for axis in self.axes)
        return Mesh(self.chart, nodes, tuple(axis.ends for axis in self.axes), margin)

    def dense(self, nodes: int) -> bool:
        """Whether jumps link most nodes, or there are too few to be worth an iteration."""
        linked = len(self.axes) == 1 or not isinstance(self.chart, Cartesian)
        return linked or nodes <= tuning.FEW_NODES

    def region(self, margin: float) -> tuple[Array, Array]:
        """Where a mesh may be read: up to an edge, and part of the way to an open end."""
        return self.inner(min(tuning.READABLE * margin, tuning.MOST_READABLE))

    def inner(self, margin: float) -> tuple[Array, Array]:
        """The corners of a mesh with this margin."""
        domain = self.problem.domain
        if domain is not None and domain.radius is not None:
            return domain.low, domain.high
        spans = np.transpose([own.span(margin) for own in self.axes if isinstance(own, Axis)])
        low, high = (
            self.chart.states(spans)
            if domain is None
            else nearest(domain, self.chart.states(spans))
        )
        return low, high

    @property
    def truncated(self) -> bool:
        return any(end.kind == "open" for axis in self.axes for end in axis.ends)

    @property
    def singular(self) -> bool:
        """Whether v is like a fractional power at an edge that jumps cross."""
        infinite = not all(term.measure.finite for term in self.problem.coefficients.jumps)
        return infinite and any(end.singular for axis in self.axes for end in axis.ends)

    @cached_property
    def transported(self) -> bool:
        """Whether a player steers a drift that can far outweigh the diffusion."""
        if self.siblings:
            return any(own.transported for own in self.siblings)
        problem, lines = self.problem, self.lines
        motion = Motion.at(problem, self.targets[0], self.controls, lines.times)
        lengths = self.chart.cells(self.targets[0], self.lengths)
        bare = motion.variances < tuning.THIN * lengths * np.abs(motion.drifts)
        return "u" in problem.coefficients.drift.uses and bool(bare.any())

    @cached_property
    def diffusive(self) -> bool:
        """Whether noise spreads the state about as far as the drift carries it, along every axis.

        Otherwise waves travel undamped, and a method that is not A-stable may let them grow.
        """
        if self.siblings:
            return all(own.diffusive for own in self.siblings)
        motion = Motion.at(self.problem, self.targets[0], self.controls, self.lines.times)
        travel = motion.drifts**2 * self.problem.horizon
        return bool((travel <= tuning.WAVES * motion.variances).all())

    @cached_property
    def memory(self) -> float:
        """The time over which errors in the equation add up in the value."""
        if self.siblings:
            return max(own.memory for own in self.siblings)
        x, data = self.targets[None, :1], self.problem.coefficients
        rate = float(data.discount(0.0, x, self.controls[:, None]).min())
        life = min(self.problem.horizon, 1 / rate if rate > 0 else np.inf)
        return life if life < np.inf else self.time

    @cached_property
    def watched(self) -> Array:
        """The targets and their neighbours, lest an error that changes sign there look small.

        Where a player can end the path, some lie further off. To do so too soon leaves v flat near
        the targets on every level, while the boundary of that region still moves.
        """
        around, domain = [self.targets], self.problem.domain
        mesh = self.mesh(tuning.FINENESS[0], tuning.MARGINS[0])
        dated = any(own.coefficients.dated for own in self.system.problems)
        quitting = dated or self.interventions or (self.chooses and "absorb" in kinds(domain))
        shares = tuning.NEIGHBOURS[: None if quitting else 1]
        for axis, length in enumerate(np.diag(self.lengths)):
            for side, step in product((-1, 1), np.outer(shares, length)):
                state = self.targets[None, (side * self.targets[:, axis]).argmax()]
                if isinstance(self.chart, Cartesian):
                    far = (y := self.chart(state)) + 2 * side * step
                    far[:, axis] = far[:, axis].clip(*mesh.axes[axis][[0, -1]])
                    around.append(self.chart.states((y + far) / 2))
                elif domain is not None:
                    around.append((state + nearest(domain, state + 2 * side * step)) / 2)
        return np.vstack(around)

    @cached_property
    def time_grid(self) -> TimeGrid:
        mesh = self.mesh(tuning.FINENESS[0], tuning.MARGINS[0])
        states = np.vstack([self.targets[:1], evenly(mesh.states, 16)])
        return TimeGrid.of(self.problem, states, self.controls)

    @cached_property
    def moments(self) -> Array:
        """0, the stopping times, those at which a coefficient jumps, and T."""
        dates = np.unique(np.concatenate([own.coefficients.dates for own in self.system.problems]))
        breaks = np.unique(np.concatenate([own.time_grid.edges for own in self.each]))
        near = SAME * self.problem.horizon
        apart = np.abs(breaks[:, None] - dates).min(axis=1, initial=np.inf) > near
        moments = np.union1d(dates, breaks[apart])
        return moments[np.diff(moments, prepend=-np.inf) > near]

    @cached_property
    def _endless(self) -> bool:
        """Whether paths may wander off for ever, undiscounted."""
        x, problem = self.targets[None, :1], self.problem
        discounted = problem.coefficients.discount(0.0, x, self.controls[:, None]).min() > 0
        return self.truncated and problem.horizon == np.inf and not (discounted or problem.average)

    def _probe(self, term: JumpTerm, marks: Array) -> tuple[Array, Array]:
        """Moves in lengths, from the watched states; and how the payoffs grow where they end."""
        data, domain, x = (
            self.problem.coefficients,
            self.problem.domain,
            self.watched[None, :, None],
        )
        u, times = evenly(self.controls, _PROBED)[:, None, None], self.lines.times
        sizes = [term.size.unchecked(t, x, u, marks[None, None]) for t in times]
        moves = np.concatenate([own + 0 * (x + marks[:, :1]) for own in sizes])

        def height(states: Array) -> Array:
            parts = [
                data.terminal.unchecked(states),
                data.reward.unchecked(0.0, states, u.mean(axis=0)[None]) * self.memory,
            ]
            parts += [c.unchecked(0.0, states) for c in (data.obstacle, data.ceiling) if c]
            inside = sum(np.abs(own) for own in parts) + 0 * states[..., 0]
            if domain is None:
                return inside
            return np.where(
                gap(domain, states, "absorb") > 0, inside, np.abs(data.exit.unchecked(0.0, states))
            )

        with np.errstate(all="ignore"):
            ends = x + moves if domain is None else held(domain, x + moves)
            stakes = 1 + height(ends) / (np.nan_to_num(height(x), posinf=0).max() or 1.0)
            moves = np.nan_to_num(moves / self.chart.cells(x, self.lengths))
            stakes += np.abs(moves).max(axis=-1) * term.compensated(marks)
            if self._endless:  # a path then lives long enough for the jumps of its own distance
                stakes *= np.abs(moves).max(axis=-1).clip(1, _WIDEST) ** term.measure.index
            stakes *= max(1.0, *(self.memory * term.intensity(t, x, u).max() for t in times))
        return moves.reshape(-1, *moves.shape[2:]), stakes.max(axis=(0, 1))
