"""The switching system by which Fahim (2011) bounds the scheme's error from one side.

Each control of a finite set becomes a regime, and a change of regime costs k:

    max{ −∂ₜvᵢ − Lⁱvᵢ − rewardⁱ,  vᵢ − min_{j≠i} vⱼ − k } = 0,   vᵢ(T,·) = g.

If v solves the Bellman equation, then 0 ≤ vᵢ − v ≤ C k^(1/3).
"""

import numpy as np
from scipy.linalg import lapack

from levyhjb.methods.finite_difference.line.stencil import LineGenerator
from levyhjb.methods.finite_difference.policy_iteration import ImplicitStep, Linear
from levyhjb.methods.finite_difference.space import LOSS, singular
from levyhjb.model import Array, Finite, InputError, Problem
from levyhjb.optimize.mesh import ControlMesh

_REGIMES = 8


def check_switching(problem: Problem) -> None:
    controls = problem.minimize
    if not isinstance(controls, Finite) or problem.maximize or len(controls.values) > _REGIMES:
        raise InputError(
            f"A switching system needs minimize=Finite(...) with at most {_REGIMES} controls, and "
            "no maximize. To maximise, negate the terminal value and the reward."
        )
    if problem.obstacle is not None or problem.dimension > 1:
        raise InputError("A switching system needs a problem in one dimension with no obstacle.")


class Switching:
    """A policy says at each node whether a regime goes on or switches to the cheapest."""

    contested = False

    def __init__(self, cost: float, generator: LineGenerator, controls: ControlMesh) -> None:
        self.cost, self.generator, self.controls = cost, generator, controls.controls
        self.regimes = len(self.controls)

    def linearise(self, step: ImplicitStep, values: Array, hold: bool) -> Linear:
        mesh, count = self.generator.mesh, self.regimes
        rows = [self.generator.everywhere(step.t, control[None]) for control in self.controls]
        cheapest, nodes = values.argmin(axis=0), np.arange(mesh.size)

        def residuals(values: Array) -> tuple[Array, Array]:
            rates = [rows[i](mesh.field(values[i], step.ahead[i]))[0] for i in range(count)]
            going_on = step.known + step.length * np.array(rates) - values
            return going_on, values[cheapest, nodes] + self.cost - values

        bands = np.stack([r.bands(step.length, mesh.size) for r in rows], axis=1)
        going_on, switching = residuals(values)
        switches = (switching < going_on / bands[1]) & (np.arange(count)[:, None] != cheapest)
        bands[:, switches] = [[0], [1], [0]]

        # With the regimes of a node side by side the matrix is banded, here in LAPACK's storage.
        below, diagonal, above = (band.T.ravel() for band in bands)
        matrix = np.zeros((3 * count + 1, values.size))
        matrix[count, count:], matrix[2 * count] = above[:-count], diagonal
        matrix[3 * count, :-count] = below[count:]
        regime, node = np.nonzero(switches)
        matrix[2 * count + regime - cheapest[node], node * count + cheapest[node]] = -1
        factors, pivots, status = lapack.dgbtrf(matrix, count, count)
        if status:
            raise singular(step.length)

        def correction(going_on: Array, switching: Array) -> Array:
            right = np.where(switches, switching, going_on).T.ravel()
            return lapack.dgbtrs(factors, count, count, right, pivots)[0].reshape(-1, count).T

        again = None if all(r.direct for r in rows) else lambda v: correction(*residuals(v))
        slack = 1 + min(step.length * max(float(r.mass.max()) for r in rows), LOSS)
        return Linear(correction(going_on, switching), again, slack, rows)
