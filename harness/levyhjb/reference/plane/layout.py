"""Graded meshes in the plane. Halving would cost eight times as much, so it takes two runs."""

from dataclasses import replace
from math import ceil, prod

import numpy as np

from levyhjb.diagnostics.breakpoints import SKEW
from levyhjb.model.arrays import Array
from levyhjb.model.problem import Problem
from levyhjb.reference.anchors import anchors
from levyhjb.reference.half_line import Detail
from levyhjb.reference.layout import Layout, Resolution
from levyhjb.reference.march import BASE, Run
from levyhjb.reference.plane.jumps import Term
from levyhjb.reference.plane.landing import REACH
from levyhjb.reference.plane.mesh import Grading, Mesh
from levyhjb.reference.plane.stencil import Generator
from levyhjb.reference.search import Player, continuous, joint_lattice, players
from levyhjb.reference.survey import Survey

_STRETCH = 6.0
_FIRST_NODES = 48  # the most across the core


class Plane(Layout):
    levels, patience = 5, 2 * BASE

    def __init__(self, problem: Problem, survey: Survey, at: Array, budget: float) -> None:
        super().__init__(problem, survey, at, budget)
        extents, widths = survey.extents, np.ptp(self.core, axis=0)
        spacing = np.maximum(
            [min(e.spread / 2, e.steepest) for e in extents], widths / _FIRST_NODES
        )
        stretch = self._stretch(spacing)
        self.graded = stretch > 2
        spreads = 4.5 if self.graded else 3
        margin = np.maximum([spreads * e.spread + e.travel for e in extents], 6 * spacing)
        steps = max(survey.steps, BASE if len(survey.breaks) == 2 else 2 * BASE)
        self.first = Resolution(tuple(margin.tolist()), tuple(spacing.tolist()), steps)
        self._gradings = tuple(
            Grading(float(centre), 2.5 * e.spread + e.travel + float(width), stretch)
            for centre, width, e in zip(self.core.mean(axis=0), widths, extents, strict=True)
        )

    def rung(self, index: int) -> float:
        return 2.0 ** (index // 2) * (1.5 if index % 2 else 1)

    def resolves_layers(self, run: Run) -> bool:
        mesh, span = run.equation.generator.mesh, self.survey.breaks[0] - self.survey.breaks[-1]
        pairs = zip(mesh.axes, self.survey.extents, strict=True)
        cell = max(np.diff(axis).min() / extent.finest for axis, extent in pairs)
        return bool(2 * self.survey.breakpoints.killing * span * cell**2 <= 1)

    def game(self, level: Resolution) -> tuple[Player, ...]:
        return players(self.problem, self._refinement(level))

    def mesh(self, level: Resolution) -> Mesh:
        """The ends lie on every second node of the first mesh, so refinement does not move them."""
        counts = []
        for axis, (grading, h) in enumerate(zip(self._gradings, level.spacing, strict=True)):
            unit = 2 * self.first.spacing[axis]
            place = grading.place(np.ptp(self.core[:, axis]) / 2 + level.margin[axis])
            counts.append(max(round(unit * ceil(place / unit) / h), 4))
        terminal = self.problem.coefficients.terminal
        return Mesh(
            self._gradings,
            level.spacing,
            tuple(counts),
            self.core,
            terminal,
            self.survey.correction,
            (level.shift, SKEW * level.shift),
        )

    def wider(self, level: Resolution, tol: float) -> tuple[Resolution, Resolution]:
        wider, widest = super().wider(self._true(level), tol)
        return self._true(wider), self._true(widest)

    def generator(self, level: Resolution) -> Generator:
        mesh, game, refinement = self.mesh(level), self.game(level), self._refinement(level)
        nodes, controls = prod(mesh.shape), len(joint_lattice(game))
        searches = (
            prod(3 ** (1 + p.controls.dimension) / 3 for p in game) if continuous(game) else 0
        )
        weight, entries = 4 + controls / 4 + searches, nodes * max(100, 8 * controls)
        self.afford(level, nodes, weight, entries)

        spacing, widths = np.array(level.spacing), mesh.widths
        terms, moving = [], np.array([extent.lengths.any() for extent in self.survey.extents])
        for term, table in zip(self.problem.coefficients.jumps, self.survey.tables, strict=True):
            uses = term.size.uses
            factors = anchors(game, 4 + round(2 * np.log2(refinement)))
            count = prod(len(factor.values) for factor in factors) if "u" in uses else 1
            even = prod(np.where(moving, widths / spacing, mesh.shape))
            if "x" in uses:
                rule = table.rule(Detail(refinement, 12 * spacing, widths))
                size = count * len(rule[1]) * 4 ** moving.sum()
                weight += size / (15 if "t" in uses else 60)
                entries = max(entries, nodes * size / 3, 4 * even)
            else:
                rule = table.rule(Detail(refinement, 3 * spacing, REACH * widths, even=True))
                weight += even / nodes * moving.sum() ** 2 * (1 + count) / (1 if "t" in uses else 8)
                entries = max(
                    entries, even * max(3.5 ** moving.sum(), 2 * count), 2 * count * len(rule[1])
                )
            if len(rule[1]):
                terms.append(Term(term, mesh, rule, factors))
        self.afford(level, nodes, weight, entries)
        return Generator(self.problem, mesh, terms, self.survey.breakpoints)

    def _true(self, level: Resolution) -> Resolution:
        """The level with the margins that its mesh has, which outer cells may make much wider."""
        ends = np.array([axis[-1] for axis in self.mesh(level).padded])
        return replace(level, margin=tuple(((ends - self.core[1]) * 0.999).round(12).tolist()))

    def _refinement(self, level: Resolution) -> float:
        return max(float(np.divide(self.first.spacing, level.spacing).min()), 1)

    def _stretch(self, spacing: Array) -> float:
        """As much grading as a monotone stencil allows, unless long jumps need a wide domain."""
        if any(self._waves_matter(axis) for axis in range(2)):
            return 1.0
        scaled = self.survey.covariances / np.outer(spacing, spacing)
        cross, least = np.abs(scaled[:, 0, 1]), np.minimum(scaled[:, 0, 0], scaled[:, 1, 1])
        allowed = 0.85 * (least[cross > 0] / cross[cross > 0]).min(initial=np.inf)
        if self.survey.tables or allowed < 0.8:
            return _STRETCH
        return float(np.clip(allowed, 1, _STRETCH))

    def _waves_matter(self, axis: int) -> bool:
        """Whether many jumps land far away, on data that oscillate and need a fine mesh there."""
        extent, given = self.survey.extents[axis], self.problem.coefficients
        if extent.escapes[extent.lengths > 6 * extent.spread].max(initial=0) < 1e-3:
            return False
        line = np.outer(np.linspace(-24, 24, 385) * extent.spread, np.eye(2)[axis])
        x, u = self.watched[-1] + line, joint_lattice(players(self.problem))[:1]
        for data in (
            given.terminal.unchecked(x),
            given.reward.unchecked(self.problem.horizon / 2, x, u),
        ):
            rises = np.diff(np.nan_to_num(data, posinf=0, neginf=0))
            turns = np.diff(np.sign(rises[np.abs(rises) > 1e-6 * np.abs(rises).max(initial=0)]))
            if np.count_nonzero(turns) > 3:
                return True
        return False
