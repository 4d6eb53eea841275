"""Graded meshes in the plane. Halving costs eight times as much, so two levels make one."""

from math import ceil, prod

import numpy as np

from levyhjb.diagnostics.breakpoints import SKEW
from levyhjb.diagnostics.scan import oscillates
from levyhjb.methods.finite_difference import tuning
from levyhjb.methods.finite_difference.anchors import Anchors
from levyhjb.methods.finite_difference.half_line import MarkResolution
from levyhjb.methods.finite_difference.meshes import MeshFamily, MeshResolution
from levyhjb.methods.finite_difference.plane.jumps import PlaneJumps
from levyhjb.methods.finite_difference.plane.landing import REACH
from levyhjb.methods.finite_difference.plane.mesh import Grading, PlaneMesh
from levyhjb.methods.finite_difference.plane.stencil import PlaneGenerator
from levyhjb.methods.finite_difference.policy_iteration import control_mesh
from levyhjb.methods.finite_difference.scales import MeshScales
from levyhjb.model import Array, Problem
from levyhjb.optimize.mesh import ControlMesh

_SAMPLES = 385  # eight to a spread, in which oscillations are sought


class PlaneMeshes(MeshFamily):
    levels, per_octave, patience = 5, 2, 2 * tuning.BASE

    def __init__(self, problem: Problem, scales: MeshScales, at: Array, budget: float) -> None:
        super().__init__(problem, scales, at, budget)
        extents, widths = scales.extents, np.ptp(self.core, axis=0)
        spacing = np.minimum(self.spread / 2, scales.coarsest)
        spacing = np.maximum(spacing, widths / tuning.FIRST_NODES_ACROSS)
        stretch = self._stretch(spacing)
        spreads = tuning.GRADED_MARGIN if stretch > 2 else 3
        least = tuning.LEAST_CELLS[1] * spacing
        margin = np.maximum([spreads * e.spread + e.travel for e in extents], least)
        steps = max(scales.steps, tuning.BASE if len(scales.breaks) == 2 else 2 * tuning.BASE)
        self.first = MeshResolution(tuple(margin.tolist()), tuple(spacing.tolist()), steps)
        self._gradings = tuple(
            Grading(float(centre), tuning.EVEN_PART * e.spread + e.travel + float(width), stretch)
            for centre, width, e in zip(self.core.mean(axis=0), widths, extents, strict=True)
        )

    def resolves_layers(self, level: MeshResolution) -> bool:
        """Another lies where the discount becomes huge."""
        mesh, span = self.mesh(level), self.scales.breaks[0] - self.scales.breaks[-1]
        pairs = zip(mesh.axes, self.scales.extents, strict=True)
        cell = max(np.diff(axis).min() / extent.finest for axis, extent in pairs)
        thick = bool(2 * self.scales.breakpoints.killing * span * cell**2 <= 1)
        return thick and super().resolves_layers(level)

    def controls(self, level: MeshResolution) -> ControlMesh:
        return control_mesh(self.problem, self._refinement(level))

    def mesh(self, level: MeshResolution) -> PlaneMesh:
        """The ends lie on every second node of the first mesh, so refinement does not move them."""
        counts, data = [], self.problem.coefficients
        margins = data.domain.margins(self.core, np.array([level.margin] * 2)).min(axis=0)
        for axis, (grading, h) in enumerate(zip(self._gradings, level.spacing, strict=True)):
            unit = 2 * self.first.spacing[axis]
            place = grading.place(np.ptp(self.core[:, axis]) / 2 + margins[axis])
            counts.append(max(round(unit * ceil(place / unit) / h), 4))
        nodes = self._gradings, level.spacing, tuple(counts)
        shifted = level.shift, SKEW * level.shift
        return PlaneMesh(*nodes, self.core, data, self.scales.correction, shifted)

    def wider(self, level: MeshResolution, tol: float) -> tuple[MeshResolution, MeshResolution]:
        wider, widest = super().wider(self._true(level), tol)
        return self._true(wider), self._true(widest)

    def generator(self, level: MeshResolution) -> PlaneGenerator:
        mesh, game, refinement = self.mesh(level), self.controls(level), self._refinement(level)
        nodes, controls = prod(mesh.shape), len(game.controls)
        searches = any(game.continuous) * 3.0 ** game.controls.shape[1]
        weight = 4 + controls / 4 + searches
        entries = nodes * max(tuning.NODE_ENTRIES, 8 * controls)
        self.afford(level, nodes, weight, entries)

        spacing, widths = np.array(level.spacing), mesh.widths
        terms, moving = [], np.array([extent.lengths.any() for extent in self.scales.extents])
        for term, table in zip(self.problem.coefficients.jumps, self.scales.tables, strict=True):
            uses = term.size.uses
            factors = Anchors.of(game, 4 + round(2 * np.log2(refinement)))
            count = prod(len(factor.values) for factor in factors) if "u" in uses else 1
            even = prod(np.where(moving, widths / spacing, mesh.shape))
            if "x" in uses:
                rule = table.rule(MarkResolution(refinement, tuning.GATHERED[1] * spacing, widths))
                size = count * len(rule[1]) * 4 ** moving.sum()
                weight += size / (15 if "t" in uses else 60)
                entries = max(entries, nodes * size / 3, 4 * even)
            else:
                gaps = tuning.CONVOLVED[1] * spacing
                rule = table.rule(MarkResolution(refinement, gaps, REACH * widths, even=True))
                weight += even / nodes * moving.sum() ** 2 * (1 + count) / (1 if "t" in uses else 8)
                padded = even * (1 + 2 * REACH) ** moving.sum()
                entries = max(entries, padded, 2 * count * max(even, len(rule[1])))
            if len(rule[1]):
                terms.append(PlaneJumps(term, mesh, rule, factors))
        self.afford(level, nodes, weight, entries)
        return PlaneGenerator(self.problem, mesh, terms, self.scales.breakpoints)

    def _true(self, level: MeshResolution) -> MeshResolution:
        """The level with the margins that its mesh has, which outer cells may make much wider."""
        ends = np.array([axis[-1] for axis in self.mesh(level).padded])
        return level._replace(margin=tuple(((ends - self.core[1]) * 0.999).round(12).tolist()))

    def _refinement(self, level: MeshResolution) -> float:
        return max(float(np.divide(self.first.spacing, level.spacing).min()), 1)

    def _stretch(self, spacing: Array) -> float:
        """As much grading as a monotone stencil allows, unless long jumps need a wide domain."""
        if any(self._waves_matter(axis) for axis in range(2)):
            return 1.0
        scaled = self.scales.covariances / np.outer(spacing, spacing)
        cross, least = np.abs(scaled[:, 0, 1]), np.minimum(scaled[:, 0, 0], scaled[:, 1, 1])
        allowed = tuning.CROSS_ROOM * (least[cross > 0] / cross[cross > 0]).min(initial=np.inf)
        if self.scales.tables or allowed < tuning.HOPELESS_CROSS:
            return tuning.STRETCH
        return float(np.clip(allowed, 1, tuning.STRETCH))

    def _waves_matter(self, axis: int) -> bool:
        """Whether many jumps land far away, on data that oscillate and need a fine mesh there."""
        extent, given = self.scales.extents[axis], self.problem.coefficients
        far = extent.lengths > tuning.FAR_JUMPS * extent.spread
        if extent.escapes[far].max(initial=0) < tuning.MANY_FAR_JUMPS:
            return False
        line = np.linspace(-4, 4, _SAMPLES) * tuning.FAR_JUMPS * extent.spread
        x = self.watched[-1] + np.outer(line, np.eye(2)[axis])
        state = self.problem.horizon / 2, x, control_mesh(self.problem).controls[:1]
        return oscillates(given.terminal.unchecked(x)) or oscillates(given.reward.unchecked(*state))
