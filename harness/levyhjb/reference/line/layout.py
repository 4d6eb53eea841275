"""Meshes that are halved from run to run, with nodes on the data's roughest points."""

from dataclasses import replace

import numpy as np

from levyhjb.model.arrays import Array
from levyhjb.model.coefficient import Coefficient
from levyhjb.model.problem import Problem
from levyhjb.reference.layout import Layout, Resolution
from levyhjb.reference.line.mesh import Mesh
from levyhjb.reference.line.stencil import Generator
from levyhjb.reference.line.stretch import Stretch
from levyhjb.reference.line.term import Term
from levyhjb.reference.march import BASE, Run
from levyhjb.reference.search import continuous, joint_lattice, players
from levyhjb.reference.stopping import contact_error
from levyhjb.reference.survey import Survey

_FIRST_NODES = 2000
_PER_SCALE = 3  # cells of the first mesh, within which a stretched one is nearly even
_MOST_STRETCH = 100  # at the first margin; a volatility that nearly vanishes at `at` asks for more
_LIVES = 4  # discount × horizon, from which discounting halves the distance that matters
_CLOSEST = 8  # the first mesh is made at most so much finer, to have nodes on two places
_ON_A_NODE = 1e-3  # of a cell; a place that is nearer adds no irregular error worth measuring


class Line(Layout):
    levels, patience = 4, 4 * BASE

    def __init__(self, problem: Problem, survey: Survey, at: Array, budget: float) -> None:
        super().__init__(problem, survey, at, budget)
        self.peaks = survey.breakpoints.peaks
        (extent,) = survey.extents
        margin = 3 * extent.spread + extent.travel
        spacing = min(extent.spread / 3, max(extent.finest, extent.spread / 24), extent.steepest)
        # Start where central differences are monotone, if that is within reach.
        if extent.central >= spacing / 32 and not continuous(players(problem)):
            spacing /= 2 ** np.ceil(np.log2(max(spacing / extent.central, 1)))
        self._stretch = stretch = self._stretched(margin, float(np.ptp(at)))
        if stretch.scale is not None:
            spacing = min(spacing, stretch.scale / _PER_SCALE)
        width = np.ptp(stretch.inverse(self.core[:, 0] + [-margin, margin]))
        spacing = max(spacing, float(width) / _FIRST_NODES)
        self.first = Resolution((max(margin, 8 * spacing),), (spacing,), survey.steps)
        self._anchor = float(stretch.inverse(at[0, 0]))  # the coordinate of a node of every mesh
        rough = self._rough_places(float(at[0, 0]))
        self._anchor, *others = stretch.inverse(np.array([*rough, at[0, 0]])).tolist()
        for distance in np.abs(np.subtract(others[:-1], self._anchor)):
            if distance > spacing / _CLOSEST:  # the spacing can put one more place on a node
                spacing = distance / np.ceil(distance / spacing)
                self.first = replace(self.first, spacing=(float(spacing),))
                break

    def misalignment(self, run: Run) -> float | None:
        rough, given = self.survey.breakpoints, self.problem.coefficients
        mesh = run.equation.generator.mesh
        assert isinstance(mesh, Mesh)
        peaks = self.peaks
        places = np.concatenate([peaks, *(rough.fixed(c, (-1, 0, 1)) for c in rough.averaged)])
        offsets = mesh.index(places[(mesh.x[0] < places) & (places < mesh.x[-1])])
        on_nodes = (np.abs(offsets - np.rint(offsets)) <= _ON_A_NODE).all()
        sampled = set(rough.stepped) - {*rough.averaged, given.obstacle}
        if not on_nodes or sampled or any(map(rough.moves, {*rough.averaged, *rough.stepped})):
            return None
        if given.obstacle is None:
            return 0.0
        # A shift would take the nodes off the peaks, and measure an error that no run makes.
        return contact_error(run, self.survey.breaks[-1], peaks) if len(peaks) else None

    def _stretched(self, margin: float, width: float) -> Stretch:
        """Cells may grow with the volatility, and where paths arrive heavily discounted.

        Jumps that are summed by FFT need an even mesh.
        """
        given, rough = self.problem.coefficients, self.survey.breakpoints
        if not all("x" in term.size.uses for term in given.jumps):
            return Stretch()
        offsets = margin / rough.length[0] * np.arange(-2, 3)

        def read(coefficient: Coefficient, t: float) -> Array:
            """NaN where it has no value, as beyond the end of a table."""
            return rough.line(coefficient, t, 0, rough.centre)(offsets)

        sizes = np.abs(read(given.volatility, rough.times[0])).max(axis=1) + np.zeros(5)
        here, slope = sizes[2], np.fmax(sizes[0] - sizes[1], sizes[4] - sizes[3]) / margin
        scales = [here / slope] if 0 < here < slope * margin < np.inf else []
        discount = min(np.fmin.reduce(read(given.discount, t), axis=None) for t in rough.times)
        if (lives := discount * np.ptp(self.survey.breaks)) > _LIVES:
            scales.append(margin / np.sqrt(lives))
        if not scales:
            return Stretch()
        scale = max(min(scales), margin / _MOST_STRETCH, width / 2)
        return Stretch(float(rough.centre[0]), float(scale))

    def _rough_places(self, at: float) -> list[float]:
        """Those that gain most from a node come first: the obstacle's peaks, then steps."""
        rough, given = self.survey.breakpoints, self.problem.coefficients
        mesh = self.mesh(self.first)

        def of_running(*bends: int) -> list[float]:
            places = np.concatenate([rough.fixed(c, bends) for c in given.running])
            return places[np.argsort(np.abs(places - at))].tolist()

        terminal = [] if (place := mesh.roughest()) is None else [place]
        places = [*self.peaks.tolist(), *of_running(0), *terminal, *of_running(-1, 1)]
        return [place for place in places if mesh.x[0] < place < mesh.x[-1]]

    def rung(self, index: int) -> float:
        return 2.0**index

    def mesh(self, level: Resolution) -> Mesh:
        """The ends lie on nodes of the first mesh, so that refinement does not move them."""
        (margin,), (spacing,), core = level.margin, level.spacing, tuple(self.core[:, 0])
        unit = max(self.first.spacing[0], spacing)
        low = unit * np.floor((self._stretch.inverse(core[0] - margin) - self._anchor) / unit)
        high = unit * np.ceil((self._stretch.inverse(core[1] + margin) - self._anchor) / unit)
        first, last = round(low / spacing) + 1, round(high / spacing)
        start, terminal = (
            self._anchor + (first + level.shift) * spacing,
            self.problem.coefficients.terminal,
        )
        return Mesh(
            start,
            spacing,
            max(last - first, 6),
            core,
            terminal,
            self.survey.correction,
            self.survey.breakpoints,
            self._stretch,
        )

    def generator(self, level: Resolution) -> Generator:
        mesh, game = self.mesh(level), self.game(level)
        controls = len(joint_lattice(game))
        searches = 3 ** len(game) if continuous(game) else 1

        def afford(marks: int, kernels: int) -> None:
            weight = searches * (1 + controls / 4) * (1 + marks / 10) + kernels
            entries = max(100, controls * (4 + 4 * marks), 8 * kernels)
            self.afford(level, mesh.size, weight, mesh.size * entries)

        afford(0, 0)
        pairs = zip(self.problem.coefficients.jumps, self.survey.tables, strict=True)
        terms = [Term(*pair, mesh, game, max(level.steps / BASE, 1)) for pair in pairs]
        afford(sum(term.gathered for term in terms), sum(term.kernels for term in terms))
        terms = [term for term in terms if len(term.rule[1])]
        return Generator(self.problem, mesh, terms)
