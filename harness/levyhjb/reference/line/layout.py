"""Uniform meshes that are halved from run to run, with a node on the roughest point of g."""

import numpy as np

from levyhjb.model.arrays import Array
from levyhjb.model.problem import Problem
from levyhjb.reference.layout import Layout, Resolution
from levyhjb.reference.line.mesh import Mesh
from levyhjb.reference.line.stencil import Generator
from levyhjb.reference.line.term import Term
from levyhjb.reference.march import BASE
from levyhjb.reference.search import continuous, joint_lattice, players
from levyhjb.reference.survey import Survey

_FIRST_NODES = 2000


class Line(Layout):
    levels, patience = 4, 4 * BASE

    def __init__(self, problem: Problem, survey: Survey, at: Array, budget: float) -> None:
        super().__init__(problem, survey, at, budget)
        (extent,) = survey.extents
        margin = 3 * extent.spread + extent.travel
        spacing = min(extent.spread / 3, max(extent.finest, extent.spread / 24), extent.steepest)
        # Start where central differences are monotone, if that is within reach.
        if extent.central >= spacing / 32 and not continuous(players(problem)):
            spacing /= 2 ** np.ceil(np.log2(max(spacing / extent.central, 1)))
        spacing = max(spacing, (float(np.ptp(self.core)) + 2 * margin) / _FIRST_NODES)
        self.first = Resolution((max(margin, 8 * spacing),), (spacing,), survey.steps)
        self._anchor = float(at[0, 0])  # a node of every mesh
        rough = self.mesh(self.first).roughest()
        self._anchor = self._anchor if rough is None else rough

    def rung(self, index: int) -> float:
        return 2.0**index

    def mesh(self, level: Resolution) -> Mesh:
        """The ends lie on nodes of the first mesh, so that refinement does not move them."""
        (margin,), (spacing,), core = level.margin, level.spacing, tuple(self.core[:, 0])
        unit = max(self.first.spacing[0], spacing)
        low = unit * np.floor((core[0] - margin - self._anchor) / unit)
        high = unit * np.ceil((core[1] + margin - self._anchor) / unit)
        first, last = round(low / spacing) + 1, round(high / spacing)
        start, terminal = self._anchor + first * spacing, self.problem.coefficients.terminal
        return Mesh(start, spacing, max(last - first, 6), core, terminal, self.survey.correction)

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
