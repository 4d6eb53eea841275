"""From a survey of the problem to a lattice, its padding and the quadrature of the jumps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from levyhjb.engines.grid.exterior import Exterior
from levyhjb.engines.grid.fourier import Fourier
from levyhjb.engines.grid.lattice import HALO, WIDTH, Lattice
from levyhjb.engines.grid.projection import project
from levyhjb.model.arrays import Array
from levyhjb.model.errors import InputError
from levyhjb.model.measure import Detail
from levyhjb.model.problem import JumpTerm
from levyhjb.scheme.fahim import Fahim, cutoff_at
from levyhjb.scheme.mesh import ControlMesh
from levyhjb.scheme.survey import Survey, magnitude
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

    def refined(self, source: str, by: int = 1) -> "Resolution":
        return replace(self, **{source: getattr(self, source) + by})


@dataclass(frozen=True, eq=False)
class Layout:
    """All of a discretisation that does not depend on the step."""

    survey: Survey
    resolution: Resolution

    @cached_property
    def radius(self) -> Array:
        """The distance from the targets to the lattice's edge, (down, up) by component."""
        length = self.survey.length
        radius = self.survey.radius(self.survey.problem.horizon, 1e-6)
        radius = np.where(radius > 512 * length, 32 * length, radius)  # heavy tails: start small
        return np.maximum(radius, 4 * length) * 2.0**self.resolution.domain

    @cached_property
    def lattice(self) -> Lattice:
        """The first target is a node, and the edges stay put as the mesh is refined."""
        targets, data = self.survey.targets, self.survey.problem.coefficients
        coarse = self.survey.length / 4
        below = np.ceil((targets[0] - targets.min(axis=0) + self.radius[0]) / coarse)
        above = np.ceil((targets.max(axis=0) - targets[0] + self.radius[1]) / coarse)
        parts = 2.0 ** (self.resolution.mesh + 1 + any("x" in c.uses for c in data.running))
        counts = (below + above) * parts + 1
        self._check_size(counts.prod() * 8 * (60 + 8 * len(self.controls.controls)), counts)
        return Lattice(targets[0] - below * coarse, coarse / parts, tuple(map(int, counts)))

    @cached_property
    def controls(self) -> ControlMesh:
        return ControlMesh.of(self.survey.problem, self.resolution.control)

    @cached_property
    def exterior(self) -> Exterior:
        return Exterior(self.lattice, self.survey.problem.coefficients.terminal)

    @cached_property
    def terminal(self) -> Array:
        return project(self.survey.problem.coefficients.terminal, self.lattice)

    def truncations(self, scheme: Fahim, h: float) -> list[Truncation]:
        """Unless the user set κ, F gets about one jump in two steps, and X a great many."""
        problem, result = self.survey.problem, []
        level = self.resolution.cutoff
        activity = 0.5 / h if level is None else 16 / problem.horizon
        for term, reach in zip(problem.coefficients.jumps, self.survey.reaches, strict=True):
            fixed = scheme.reference_jumps and not {"x", "u"} & (
                term.size.uses | term.intensity.uses
            )
            cutoff = cutoff_at(scheme, h) or cutoff_for_mass(term.measure, activity * 4096**fixed)
            if level:  # each level at least halves the error of the Brownian replacement
                cutoff = max(cutoff / 4 ** (level / max(term.measure.index, 1)), LEAST_CUTOFF)
            detail = Detail(self._spacing(term), 2**self.resolution.quadrature)
            gaussian = scheme.small_jumps == "gaussian"
            result.append(Truncation.of(term, cutoff, gaussian, reach, detail))
            entries = len(result[-1].large.weights) * self._variants(term)
            self._check_size(entries * 8.0 * (4 + 2 * WIDTH * ("x" in term.size.uses)))
        return result

    def fourier(self, h: float, sizes: list[Array]) -> Fourier:
        """Pad by what one step can travel, but by no more than the lattice's own width."""
        lattice = self.lattice
        distance = self.survey.radius(h, 1e-15)
        for size in sizes:
            flat = size.reshape(-1, size.shape[-1])
            extremes = [-flat.min(axis=0, initial=0), flat.max(axis=0, initial=0)]
            distance = np.maximum(distance, extremes)
        pad = np.minimum(np.ceil(distance / lattice.spacing), lattice.shape).astype(int) + 4 * HALO
        return Fourier(self.exterior, pad, self._tilt(pad))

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

        def spacing(marks: Array) -> Array:
            nudge = 1e-4 * np.abs(marks) + 1e-9
            slope = np.zeros(len(marks))
            for t in self.survey.clock.samples if "t" in term.size.uses else [0.0]:
                here, there = (
                    term.size.unchecked(t, x, u, z[None, None]) for z in (marks, marks + nudge)
                )
                with np.errstate(invalid="ignore"):
                    change = np.abs(there - here) * (np.abs(here) < view) / lattice.spacing
                slope = np.fmax(slope, np.fmax.reduce(change, axis=(0, 1, 3)) / nudge.max(axis=-1))
            return nodes / np.clip(
                slope, 1e-200, 1e4 * np.median(slope[slope > 0]) if slope.any() else 1
            )

        return spacing

    def _tilt(self, pad: Array) -> Array:
        """For each axis, the exponent that makes the data smallest relative to the centre."""
        lattice, problem = self.lattice, self.survey.problem
        centre, tilt = self.survey.targets[0], np.zeros(len(lattice.shape))
        control = self.controls.controls[len(self.controls.controls) // 2]
        ends = np.array([lattice.low, lattice.high]) + [[-1], [1]] * pad * lattice.spacing - centre
        for axis, direction in enumerate(np.eye(len(centre))):
            offsets = np.linspace(*ends[:, axis], 65)
            sizes = magnitude(problem, centre + offsets[:, None] * direction, control)
            logs = np.log(np.nan_to_num(sizes) + 1e-300)
            rates = [
                max(0, side.max() - side[:-4].max()) / (4 * offsets[1] - 4 * offsets[0])
                for side in (logs[::-1], logs)
            ]
            trials = np.linspace(0, np.clip(rates[1] - rates[0], *(600 / ends[:, axis])), 9)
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
                f"{MOST_BYTES / 1e9:g} GB. Ask for less accuracy or a smaller region."
            )
