"""The extrapolated solution of alternating directions, as a function of time and state."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import interpn

from levyhjb.methods.finite_difference.adi.layout import Layout
from levyhjb.methods.finite_difference.adi.mesh import Jet
from levyhjb.methods.finite_difference.adi.method import AdiEstimate
from levyhjb.methods.finite_difference.adi.policy import Policy
from levyhjb.methods.finite_difference.interpolation import interpolate, lagrange, transfer
from levyhjb.methods.finite_difference.result import floored
from levyhjb.model import TINY, Array, Finite

_CONTACT = 1e-9  # of the value: a gap to the obstacle that is none
_SEARCHES = 4  # for a control that is read, each with other rivals


@dataclass(frozen=True, eq=False)
class AdiField:
    """`beyond` solves again by another method, for states outside the region."""

    layout: Layout
    estimate: AdiEstimate
    beyond: Callable[[], Any] | None = None

    @property
    def region(self) -> tuple[Array, Array]:
        return self.layout.region(self.estimate.levels[-1].margin)

    def value(self, t: float, states: Array) -> Array:
        return floored(self.layout.problem, t, states, self._read(t, states)[:, 0])

    def gradient(self, t: float, states: Array) -> Array:
        return self._read(t, states)[:, 1:]

    def control(self, t: float, states: Array) -> Array:
        """The optimum for the extrapolated solution, searched for at these very states."""
        run, values = self.estimate.runs[-1], self._on_finest(t)
        mesh, own = run.mesh, run.equation.policy
        shaped = values.reshape(mesh.shape)
        slopes = [_slopes(nodes, shaped, axis).ravel() for axis, nodes in enumerate(mesh.axes)]
        read = interpolate(mesh.axes, np.array([values, *slopes]), states)
        hessian = read[1:, :, 1:].swapaxes(0, 1)
        jet = Jet(states, read[0, :, 0], read[0, :, 1:], (hessian + hessian.swapaxes(1, 2)) / 2)
        policy = Policy(own.problem, mesh, own.jumps, run.controls(t, states), 0.0)
        for _ in range(_SEARCHES):
            policy.improve(t, jet, values)
        return policy.controls

    def fitted_control(self, t: float, states: Array) -> Array:
        """The finest run's, with no search: linear between its nodes, or else the nearest one's."""
        run, problem = self.estimate.runs[-1], self.layout.problem
        if isinstance(problem.minimize, Finite) or isinstance(problem.maximize, Finite):
            return run.controls(t, states)
        nodal = run.controls(t, run.mesh.points)
        table = nodal.reshape(*run.mesh.shape, -1)
        found = interpn(run.mesh.axes, table, states, "linear", False, None)
        return found.clip(nodal.min(axis=0), nodal.max(axis=0))

    def boundary(self, t: float) -> Array:
        """On a line, the roots of v − obstacle, which grows as a square from the last contact."""
        run = self.estimate.runs[-1]
        (x,), values, (low, high) = run.mesh.axes, run.values(t), self.region
        gaps = np.sqrt(np.maximum(values - run.equation.floor(t), 0))
        stopped = gaps**2 <= _CONTACT * np.abs(values)
        cells = np.flatnonzero(np.diff(stopped)[2:-2]) + 2
        outward = np.where(stopped[cells], 1, -1)
        near, far = (cells + (outward < 0) + k * outward for k in (2, 3))
        roots = x[near] - gaps[near] * (x[far] - x[near]) / np.maximum(gaps[far] - gaps[near], TINY)
        roots = roots.clip(x[cells - 1], x[cells + 2])
        return roots[(low <= roots) & (roots <= high) & (gaps[far] ** 2 > self.estimate.error)]

    def _read(self, t: float, states: Array) -> Array:
        return np.sum([weight * run.read(t, states) for weight, run in self.estimate.terms], axis=0)

    def _on_finest(self, t: float) -> Array:
        finest, total = self.estimate.runs[-1].mesh, []
        for weight, run in self.estimate.terms:
            values = run.values(t).reshape(run.mesh.shape)
            for nodes, wanted in zip(run.mesh.axes, finest.axes, strict=True):
                moved = transfer(nodes, wanted) @ values.reshape(len(nodes), -1)
                values = moved.T.reshape(*values.shape[1:], len(wanted))
            total.append(weight * values.ravel())
        return np.sum(total, axis=0)


def _slopes(nodes: Array, values: Array, axis: int) -> Array:
    near, _, weights = lagrange(nodes, nodes)
    turned = np.moveaxis(values, axis, -1)
    return np.moveaxis((turned[..., near] * weights).sum(axis=-1), -1, axis)
