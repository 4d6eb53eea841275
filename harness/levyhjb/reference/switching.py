"""The switching system by which Fahim (2011) bounds the scheme's error from one side.

Each control of a finite set becomes a regime, and a change of regime costs k:

    max{ −∂ₜvᵢ − Lⁱvᵢ − rewardⁱ,  vᵢ − min_{j≠i} vⱼ − k } = 0,   vᵢ(T,·) = g.

If v solves the Bellman equation, then 0 ≤ vᵢ − v ≤ C k^(1/3).
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from levyhjb.model.arrays import Array
from levyhjb.model.controls import Finite
from levyhjb.model.errors import InputError, check_number
from levyhjb.model.problem import Problem
from levyhjb.reference.layout import BUDGET
from levyhjb.reference.line.stencil import Generator
from levyhjb.reference.policy import Linear, Step
from levyhjb.reference.refinement import Refinement
from levyhjb.reference.search import Player
from levyhjb.reference.solver import checked, shortfall
from levyhjb.reference.space import LOSS, singular

_REGIMES = 8


@dataclass(frozen=True, eq=False)
class Regimes:
    """`values` at t = 0 has shape (regimes, states), and `error` estimates its largest error."""

    values: Array
    error: float
    steps: int


def switching_system(
    problem: Problem, at: ArrayLike, cost: float, tol: float = 1e-5, *, budget: float = BUDGET
) -> Regimes:
    """Solve the system with one regime for each control that the minimiser has."""
    states, tol, budget = checked(problem, at, tol, budget)
    cost = check_number("cost", cost, 0, strict=True)
    controls = problem.minimize
    if not isinstance(controls, Finite) or problem.maximize or len(controls.values) > _REGIMES:
        raise InputError(
            f"A switching system needs minimize=Finite(...) with at most {_REGIMES} controls, and "
            "no maximize. To maximise, negate the terminal value and the reward."
        )
    if problem.obstacle is not None or problem.dimension > 1:
        raise InputError("A switching system needs a problem in one dimension with no obstacle.")
    times = np.zeros(1)
    build = partial(_Switching, cost)
    estimate = Refinement(problem, build, states, times, tol, budget).to_tolerance()
    result = Regimes(estimate.sample(times, states)[0], estimate.error, estimate.finest.steps)
    if estimate.shortfall:
        raise shortfall(estimate, tol, result)
    return result


class _Switching:
    """A policy says at each node whether a regime goes on or switches to the cheapest."""

    contested = False

    def __init__(self, cost: float, generator: Generator, game: tuple[Player, ...]) -> None:
        self.cost, self.generator, self.controls = cost, generator, game[0].lattice
        self.regimes = len(self.controls)

    def linearise(self, step: Step, values: Array, hold: bool) -> Linear:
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

        return Linear(
            correction(going_on, switching),
            None if all(r.direct for r in rows) else lambda v: correction(*residuals(v)),
            slack=1 + min(step.length * max(float(r.mass.max()) for r in rows), LOSS),
            rows=rows,
        )
