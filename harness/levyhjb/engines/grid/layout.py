"""From a survey of the problem to a lattice, its padding and the quadrature of the jumps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from levyhjb.diagnostics.breakpoints import SKEW
from levyhjb.diagnostics.cells import cell_means
from levyhjb.engines.grid.exterior import Exterior
from levyhjb.engines.grid.fourier import Fourier
from levyhjb.engines.grid.lattice import HALO, WIDTH, Lattice
from levyhjb.engines.grid.projection import project
from levyhjb.model.arrays import Array
from levyhjb.model.coefficient import Coefficient
from levyhjb.model.errors import InputError
from levyhjb.model.measure import Detail
from levyhjb.model.problem import JumpTerm
from levyhjb.scheme.fahim import Fahim, cutoff_at
from levyhjb.scheme.frame import Frames
from levyhjb.scheme.mesh import ControlMesh
from levyhjb.scheme.policy import Policy
from levyhjb.scheme.survey import HEAVY_RADIUS, Survey, magnitude
from levyhjb.scheme.truncation import LEAST_CUTOFF, Truncation, cutoff_for_mass

MOST_BYTES = 1.5e9


class TooLargeError(InputError):
    """A grid that would not fit in memory."""


@dataclass(frozen=True)
class Resolution:
    """How often each source of error has been refined from its starting point.

    With `cutoff=None`, κ follows the step instead.
    """

    mesh: int = 0
    domain: int = 0
    quadrature: int = 0
    control: int = 0
    cutoff: int | None = 0
    shift: float = 0.0  # of all nodes, in cells

    def refined(self, source: str, by: int = 1) -> "Resolution":
        return replace(self, **{source: getattr(self, source) + by})


@dataclass(frozen=True, eq=False)
class Layout:
    """All of a discretisation that does not depend on the step.

    `halvings` makes the starting mesh finer, by axis. `workers` is the FFT's number of threads.
    """

    survey: Survey
    resolution: Resolution
    halvings: Array | int = 0
    workers: int = 1

    @cached_property
    def radius(self) -> Array:
        """The distance from the targets to the lattice's edge, (down, up) by component."""
        length, d = self.survey.length, self.survey.problem.dimension
        radius = self.survey.radius(self.survey.problem.horizon, 10.0 ** (d - 7)) - length
        radius = np.where(radius > 512 * length, HEAVY_RADIUS / d * length, radius)
        return np.maximum(radius, 4 * length) * (2 if d == 1 else 1.5) ** self.resolution.domain

    @cached_property
    def lattice(self) -> Lattice:
        """Unshifted, the first target is a node, and the edges stay put as the mesh is refined."""
        targets, d = self.survey.targets, self.survey.problem.dimension
        coarse = self.survey.length * 2.0 ** (d - 3)
        below = np.ceil((targets[0] - targets.min(axis=0) + self.radius[0]) / coarse)
        above = np.ceil((targets.max(axis=0) - targets[0] + self.radius[1]) / coarse)
        parts = 2.0 ** (self.resolution.mesh + 1 + self.halvings)
        counts = (below + above) * parts + 1
        self._check_size(counts.prod() * 8 * (30 * d + 6 * len(self.controls.controls)), counts)
        shift = self.resolution.shift * SKEW ** np.arange(d) / parts
        low = targets[0] + (shift - below) * coarse
        return Lattice(low, coarse / parts, tuple(map(int, counts)))

    @cached_property
    def controls(self) -> ControlMesh:
        return ControlMesh.of(self.survey.problem, self.resolution.control)

    @cached_property
    def exterior(self) -> Exterior:
        return Exterior(self.lattice, self.survey.problem.coefficients.terminal)

    @cached_property
    def terminal(self) -> Array:
        return project(
            self.survey.problem.coefficients.terminal, self.lattice, self.survey.breakpoints
        )

    def sample(self, coefficient: Coefficient, t: float, u: Array) -> Array:
        """A running coefficient at the nodes, or its mean over a cell in which it jumps."""
        points, breakpoints = self.lattice.points, self.survey.breakpoints
        if coefficient not in breakpoints.averaged:
            return coefficient(t, points[None], u)
        cells = points + np.multiply.outer([[-0.5], [0.5]], self.lattice.spacing)
        return cell_means(breakpoints, coefficient, t, points, u, cells)

    def cutoffs(self, scheme: Fahim | Policy, h: float) -> tuple[float, ...]:
        """Unless the user set κ, jumps taken explicitly come about once in two steps.

        Those whose transition is taken exactly cost nothing, and get a far smaller κ.
        """
        problem, level = self.survey.problem, self.resolution.cutoff
        data = problem.coefficients
        if isinstance(scheme, Fahim):
            if given := cutoff_at(scheme, h):
                return tuple(0.0 if term.measure.finite else given for term in data.jumps)
            explicit = {"x", "u"} if scheme.reference_jumps else None
        else:
            explicit = {"x", "u"} if any("x" in c.uses for c in data.acting) else set()
        activity, cutoffs = 0.5 / h if level is None else 16 / problem.horizon, []
        for term in data.jumps:
            exact = explicit is not None and not explicit & (term.size.uses | term.intensity.uses)
            cutoff = cutoff_for_mass(term.measure, activity * 4096**exact)
            # Each level at least halves the error of the Brownian replacement.
            smaller = max(cutoff / 4 ** ((level or 0) / max(term.measure.index, 1)), LEAST_CUTOFF)
            cutoffs.append(cutoff and smaller)
        return tuple(cutoffs)

    def truncations(self, cutoffs: tuple[float, ...], gaussian: bool) -> list[Truncation]:
        survey, result = self.survey, []
        terms = survey.problem.coefficients.jumps
        for term, cutoff, reach in zip(terms, cutoffs, survey.reaches, strict=True):
            detail = Detail(self._spacing(term), 2**self.resolution.quadrature)
            result.append(Truncation.of(term, cutoff, gaussian, reach, detail))
            entries = len(result[-1].large.weights) * self._variants(term)
            stencil = WIDTH**survey.problem.dimension * ("x" in term.size.uses)
            self._check_size(entries * 8.0 * (4 + min(stencil, 9) + stencil))
        return result

    def pad(self, h: float, frames: Frames) -> Array:
        """What one step can travel, in nodes, but no more than the lattice's own width."""
        lattice, line = self.lattice, self.survey.problem.dimension == 1
        distance = self.survey.radius(h, 1e-15 if line else 1e-8, weighted=True)
        for moves in frames.at(0.0).moves:
            if line and moves.uniform:
                distance = np.maximum(distance, moves.extent)
        nodes = np.minimum(np.ceil(distance / lattice.spacing), lattice.shape).astype(int)
        return nodes + (4 if line else 2) * HALO

    def fourier(self, pad: Array) -> Fourier:
        d, padded = len(self.lattice.shape), np.prod(self.lattice.shape + pad.sum(axis=0))
        self._check_size(padded * 8.0 * (10 + 2 * d * (d + 1) + 2 * len(self.controls.controls)))
        return Fourier(self.exterior, pad, self._tilt, self.workers)

    def _variants(self, term: JumpTerm) -> int:
        """For how many pairs of a control and a node the jump sizes may differ."""
        controls = len(self.controls.controls) if "u" in term.size.uses else 1
        return controls * (self.lattice.size if "x" in term.size.uses else 1)

    def _spacing(self, term: JumpTerm) -> Callable[[Array], Array]:
        """Marks so close that their jumps differ by about a node, wherever they land in view."""
        lattice, controls = self.lattice, self.controls.controls
        nodes = 8 if "x" in term.size.uses else 2
        view = (lattice.high - lattice.low) * (2 if self.exterior.oscillates else 1.2)
        x = self.survey.targets[None, :1, None]
        u = controls[:: max(1, len(controls) // 16), None, None]
        times = self.survey.clock.samples if "t" in term.size.uses else [0.0]

        def spacing(marks: Array) -> Array:
            nudge = 1e-4 * np.abs(marks).max(axis=-1) + 1e-9
            slope = np.zeros(len(marks))
            for t, direction in product(times, np.eye(marks.shape[1])):
                here = term.size.unchecked(t, x, u, marks[None, None])
                there = term.size.unchecked(
                    t, x, u, (marks + np.outer(nudge, direction))[None, None]
                )
                with np.errstate(invalid="ignore"):
                    seen = (np.abs(here) < view).all(axis=-1, keepdims=True)
                    change = np.abs(there - here) * seen / lattice.spacing
                slope = np.fmax(slope, np.fmax.reduce(change, axis=(0, 1, 3)) / nudge)
            steepest = 100 * np.median(slope[slope > 0]) if slope.any() else 1  # not at a step in z
            return nodes / np.clip(slope, 1e-200, steepest)

        return spacing

    @cached_property
    def _tilt(self) -> Array:
        """For each axis, the exponent that makes the data smallest relative to the centre."""
        lattice, centre = self.lattice, self.survey.targets[0]
        tilt, width = np.zeros(len(centre)), lattice.high - lattice.low
        control = self.controls.controls[len(self.controls.controls) // 2]
        for axis, direction in enumerate(np.eye(len(centre))):
            offsets = lattice.low[axis] - centre[axis] + np.linspace(-0.25, 1.25, 65) * width[axis]
            sizes = magnitude(self.survey.problem, centre + offsets[:, None] * direction, control)
            if not sizes[4:-4].any():  # data that start out there have no rate of growth
                continue
            logs = np.log(np.fmin(sizes, 1e300) + 1e-300)
            down, up = (logs.max() - inner.max() for inner in (logs[4:], logs[:-4]))
            most = 300 / width[axis]  # so that e^(tilt·x) does not overflow in the pad
            rate = min(max((up - down) / (offsets[4] - offsets[0]), -most), most)
            trials = rate * np.arange(9) / 8
            peaks = (logs - trials[:, None] * offsets).max(axis=1)
            tilt[axis] = trials[np.argmax(peaks <= peaks.min() + 2)]
        return tilt

    def _check_size(self, size: float, counts: Array | None = None) -> None:
        if size > MOST_BYTES:
            shape = " × ".join(
                f"{n:,.0f}" for n in (self.lattice.shape if counts is None else counts)
            )
            raise TooLargeError(
                f"A grid of {shape} nodes would need {size / 1e9:.3g} GB, and the limit is "
                f"{MOST_BYTES / 1e9:g} GB. Ask for less accuracy or a smaller region, or use "
                'the Monte Carlo engine, engine="montecarlo".'
            )
