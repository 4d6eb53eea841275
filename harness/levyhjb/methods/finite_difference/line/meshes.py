"""Meshes on a line, halved from run to run, with nodes on the data's breakpoints."""

import numpy as np

from levyhjb.methods.finite_difference import tuning
from levyhjb.methods.finite_difference.interpolation import POINTS
from levyhjb.methods.finite_difference.line.boundary import contact_error
from levyhjb.methods.finite_difference.line.mesh import LineMesh
from levyhjb.methods.finite_difference.line.stencil import LineGenerator
from levyhjb.methods.finite_difference.line.stretch import Stretch
from levyhjb.methods.finite_difference.line.term import LineJumps
from levyhjb.methods.finite_difference.march import ImplicitRun
from levyhjb.methods.finite_difference.meshes import MeshFamily, MeshResolution
from levyhjb.methods.finite_difference.scales import MeshScales
from levyhjb.model import Array, Coefficient, Problem


class LineMeshes(MeshFamily):
    levels, per_octave, patience = 4, 1, 4 * tuning.BASE

    def __init__(self, problem: Problem, scales: MeshScales, at: Array, budget: float) -> None:
        super().__init__(problem, scales, at, budget)
        self.peaks = scales.breakpoints.peaks
        (extent,) = scales.extents
        margin = 3 * extent.spread + extent.travel
        spacing = min(extent.spread / 3, float(scales.coarsest[0]))
        self._stretch = stretch = self._stretched(margin, float(np.ptp(at)))
        if stretch.scale is not None:
            spacing = min(spacing, stretch.scale / 3)
        width = np.ptp(stretch.inverse(self.core[:, 0] + [-margin, margin]))
        spacing = max(spacing, float(width) / tuning.FIRST_NODES)
        margin = max(margin, tuning.LEAST_CELLS[0] * spacing)
        self.first = MeshResolution((margin,), (spacing,), scales.steps)
        self._anchor = float(stretch.inverse(at[0, 0]))  # the coordinate of a node of every mesh
        rough = self._rough_places(float(at[0, 0]))
        self._anchor, *others = stretch.inverse(np.array([*rough, at[0, 0]])).tolist()
        for distance in np.abs(np.subtract(others[:-1], self._anchor)):
            if distance > spacing / tuning.CLOSEST:  # the spacing can put one more on a node
                spacing = distance / np.ceil(distance / spacing)
                self.first = self.first._replace(spacing=(float(spacing),))
                break

    def misalignment(self, run: ImplicitRun) -> float | None:
        rough, given = self.scales.breakpoints, self.problem.coefficients
        mesh = run.equation.generator.mesh
        assert isinstance(mesh, LineMesh)
        peaks = self.peaks
        averaged = (rough.fixed(c, (-1, 0, 1)) for c in rough.averaged)
        places = np.concatenate([peaks, self.lasting, *averaged])
        offsets = mesh.index(places[(mesh.x[0] < places) & (places < mesh.x[-1])])
        on_nodes = (np.abs(offsets - np.rint(offsets)) <= tuning.ON_A_NODE).all()
        sampled = set(rough.stepped) - {*rough.averaged, given.obstacle}
        if not on_nodes or sampled or any(rough.moving[c] for c in rough.averaged + rough.stepped):
            return None
        if given.obstacle is None:
            return 0.0
        # A shift would take the nodes off the peaks, and measure an error that no run makes.
        return contact_error(run, self.scales.breaks[-1], peaks) if len(peaks) else None

    def _stretched(self, margin: float, width: float) -> Stretch:
        """Cells may grow with the volatility, and where paths arrive heavily discounted.

        Jumps that are summed by FFT need an even mesh.
        """
        given, rough = self.problem.coefficients, self.scales.breakpoints
        if not all("x" in term.size.uses for term in given.jumps):
            return Stretch()
        offsets = margin / rough.length[0] * np.arange(-2, 3)

        def read(coefficient: Coefficient, t: float) -> Array:
            """NaN where it has no value, as beyond the end of a table."""
            return rough.line(coefficient, t, 0, rough.centre)(offsets)

        sizes = np.abs(read(given.volatility, rough.times[0])).max(axis=1) + 0 * offsets
        here, slope = sizes[2], np.fmax(sizes[0] - sizes[1], sizes[4] - sizes[3]) / margin
        scales = [here / slope] if 0 < here < slope * margin < np.inf else []
        discount = min(np.fmin.reduce(read(given.discount, t), axis=None) for t in rough.times)
        steep = self.scales.coarsest[0] < self.spread[0]  # a growing g needs fine cells far away
        if (lives := discount * np.ptp(self.scales.breaks)) > tuning.LIVES and not steep:
            scales.append(margin / np.sqrt(lives))
        if not scales:
            return Stretch()
        scale = max(min(scales), margin / tuning.MOST_STRETCH, width / 2)
        return Stretch(float(rough.centre[0]), float(scale))

    def _rough_places(self, at: float) -> list[float]:
        """Those that gain most from a node come first: the obstacle's peaks, then steps."""
        rough, given = self.scales.breakpoints, self.problem.coefficients
        mesh = self.mesh(self.first)

        def of_running(*bends: int) -> list[float]:
            places = np.concatenate([rough.fixed(c, bends) for c in given.running])
            return places[np.argsort(np.abs(places - at))].tolist()

        terminal = [] if (place := mesh.roughest()) is None else [place]
        places = [*self.peaks.tolist(), *of_running(0), *terminal, *self.lasting.tolist()]
        places += of_running(-1, 1)
        return [place for place in places if mesh.x[0] < place < mesh.x[-1]]

    def mesh(self, level: MeshResolution) -> LineMesh:
        """The ends lie on nodes of the first mesh, so that refinement does not move them."""
        (margin,), (spacing,), core = level.margin, level.spacing, tuple(self.core[:, 0])
        unit, data = max(self.first.spacing[0], spacing), self.problem.coefficients
        below, above = data.domain.margins(self.core, np.full((2, 1), margin))[:, 0]
        low = unit * np.floor((self._stretch.inverse(core[0] - below) - self._anchor) / unit)
        high = unit * np.ceil((self._stretch.inverse(core[1] + above) - self._anchor) / unit)
        first, last = round(low / spacing) + 1, round(high / spacing)
        nodes = self._anchor + (first + level.shift) * spacing, spacing, max(last - first, POINTS)
        correction, breakpoints = self.scales.correction, self.scales.breakpoints
        return LineMesh(*nodes, core, data, correction, breakpoints, self._stretch)

    def generator(self, level: MeshResolution) -> LineGenerator:
        mesh, game = self.mesh(level), self.controls(level)
        controls = len(game.controls)
        searches = 3 ** len(game.players) if any(game.continuous) else 1

        def afford(marks: int, kernels: int) -> None:
            weight = searches * (1 + controls / 4) * (1 + marks / tuning.MARKS_PER_NODE) + kernels
            entries = max(tuning.NODE_ENTRIES, controls * (4 + 4 * marks), 8 * kernels)
            self.afford(level, mesh.size, weight, mesh.size * entries)

        afford(0, 0)
        pairs = zip(self.problem.coefficients.jumps, self.scales.tables, strict=True)
        refinement = max(level.steps / tuning.BASE, 1)
        terms = [LineJumps(*pair, mesh, game, refinement) for pair in pairs]
        afford(sum(term.gathered for term in terms), sum(term.kernels for term in terms))
        terms = [term for term in terms if len(term.rule[1])]
        return LineGenerator(self.problem, mesh, terms)
