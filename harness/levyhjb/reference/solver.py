"""The finite-difference solver as its users see it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import interpn

from levyhjb.model.arrays import Array, as_points, real_array
from levyhjb.model.controls import Box
from levyhjb.model.errors import AccuracyError, InputError, check_count, check_number
from levyhjb.model.problem import Problem
from levyhjb.reference.layout import BUDGET
from levyhjb.reference.policy import Isaacs
from levyhjb.reference.refinement import Estimate, Refinement
from levyhjb.reference.stopping import boundary, floored, with_last_exercise

_SPAN = 16  # times share a mesh if their distances from T are within this factor


@dataclass(frozen=True, eq=False)
class Result:
    """`values` has shape (times, states), and `error` estimates the largest error among them.

    `errors` gives its parts: "mesh" (with the time step and the jump quadrature, which are refined
    together), "domain", and "iteration" (with the control search). `steps`, `nodes`, `domain` (its
    lowest and highest corner) and `monotone` describe the finest run. `monotone` says whether its
    stencil had no negative weight; time steps, interpolation and extrapolation do have some.
    """

    values: Array
    error: float
    errors: dict[str, float]
    steps: int
    nodes: int
    domain: tuple[Any, Any]
    monotone: bool
    shortfall: str  # why refinement stopped before the tolerance, if it did
    _estimates: dict[float, Estimate] = field(repr=False)  # by the time at which each ends

    def evaluate(self, t: float, x: ArrayLike) -> tuple[Array, Array, Array]:
        """Value, gradient and control, with shapes (n,), (n, dimension) and (n, components).

        `error` speaks only for the times and states that were asked for. Towards the ends of the
        domain the value is no better than the guess that is made beyond them.
        """
        return *self.value_and_gradient(t, x), self.control(t, x)

    def value_and_gradient(self, t: float, x: ArrayLike) -> tuple[Array, Array]:
        estimate, t, states = self._located(t, x)
        problem = estimate.finest.equation.generator.problem
        jet = np.sum([weight * run.read(t, states)[0] for weight, run in estimate.terms], axis=0)
        if t == problem.horizon:
            jet[:, 0] = problem.coefficients.terminal(states)
        return floored(problem, t, states, jet[:, 0]), jet[:, 1:]

    def control(self, t: float, x: ArrayLike) -> Array:
        """The finest run's policy: at the nearest node for a finite set, interpolated for a box."""
        estimate, t, states = self._located(t, x)
        run = estimate.finest
        equation, values = run.equation, run.values(t)[0]
        assert isinstance(equation, Isaacs)
        mesh, horizon = equation.generator.mesh, equation.generator.problem.horizon
        tolerance = (run.error + 1e-10 * mesh.envelope(values)) / horizon
        policy = equation.policy(t, mesh.field(values), tolerance)
        controls = np.empty((len(states), policy.shape[1]))
        for player in equation.game:
            table = policy[:, player.columns].reshape(*map(len, mesh.axes), -1)
            method = "linear" if isinstance(player.controls, Box) else "nearest"
            controls[:, player.columns] = interpn(mesh.axes, table, states, method, False, None)
        return controls

    def boundary(self, t: float) -> Array:
        """The states at which stopping begins or ceases to be optimal, to about one spacing."""
        run = self._estimates[0.0].finest
        problem = run.equation.generator.problem
        if problem.obstacle is None or problem.dimension > 1:
            raise InputError(
                "An exercise boundary needs an obstacle and one dimension. Otherwise compare the "
                "value with the obstacle."
            )
        return boundary(run, check_number("t", t, 0, problem.horizon))

    def _located(self, t: float, x: ArrayLike) -> tuple[Estimate, float, Array]:
        """The estimate that is best at this time and these states, with both checked."""
        problem = self._estimates[0.0].finest.equation.generator.problem
        states = as_points("x", x, problem.dimension).reshape(-1, problem.dimension)
        t = check_number("t", t, 0, problem.horizon)

        def within(box: Any) -> bool:
            return bool((box[0] <= states).all() and (states <= box[1]).all())

        if not within(self.domain):
            raise InputError(
                f"x from {states.min(axis=0)} to {states.max(axis=0)} leaves the domain, "
                f"{self.domain[0]} to {self.domain[1]}. Solve with these states in `at`."
            )
        usable = [s for s, e in self._estimates.items() if 0 < s <= t and within(e.core)]
        return self._estimates[max(usable, default=0.0)], t, states


def finite_differences(
    problem: Problem,
    at: ArrayLike,
    tol: float = 1e-6,
    *,
    rtol: float = 0.0,
    steps: int | None = None,
    times: ArrayLike = (0.0,),
    budget: float = BUDGET,
) -> Result:
    """Solve in one or two dimensions to within `tol` at the states `at` and the given times.

    If `rtol` of the value at the first state is more than `tol`, that is the tolerance.

    With `steps`, return one run with that many time steps and a mesh in proportion, whatever its
    error. Otherwise raise AccuracyError, with the best Result, if `tol` needs a run of more work
    than `budget`: about nodes × steps, weighted for controls and for marks summed without an FFT.
    """
    states, tol, budget = checked(problem, at, tol, budget)
    rtol = check_number("rtol", rtol, 0, 1)
    problem = with_last_exercise(problem)
    if steps is not None:
        check_count("steps", steps)
    horizon, wanted = problem.horizon, np.atleast_1d(real_array("times", times))
    if wanted.ndim != 1 or not wanted.size or wanted.min() < 0 or wanted.max() > horizon:
        raise InputError(f"times must be a list of times from 0 to {horizon:g}, not {times!r}.")

    # Times close to T need a finer mesh but fewer steps, so they are solved apart.
    values = np.empty((len(wanted), len(states)))
    values[wanted == horizon] = problem.coefficients.terminal(states)
    estimates, pending = {}, np.union1d(0.0, wanted[wanted < horizon])
    while len(pending):
        near = (horizon - pending) * _SPAN >= horizon - pending[0]
        group, pending = (
            (pending[near], pending[~near]) if steps is None else (pending, pending[:0])
        )
        refinement = Refinement(problem, Isaacs, states, group, tol, budget, rtol)
        estimate = refinement.to_tolerance() if steps is None else refinement.with_steps(steps)
        if (rows := np.isin(wanted, group)).any():
            values[rows] = estimate.sample(wanted[rows], states)[:, 0]
        estimates[float(group[0])] = estimate

    values = np.array([floored(problem, t, states, v) for t, v in zip(wanted, values, strict=True)])
    worst, run = max(estimates.values(), key=lambda e: e.error), estimates[0.0].finest
    mesh = run.equation.generator.mesh
    low, high = mesh.points[[0, -1]] if problem.dimension > 1 else mesh.axes[0][[0, -1]].tolist()
    finest = run.steps, len(mesh.points), (low, high), run.monotone
    short = next((estimate for estimate in estimates.values() if estimate.shortfall), worst)
    result = Result(values, worst.error, worst.errors, *finest, short.shortfall, estimates)
    if short.shortfall:
        raise shortfall(short, max(tol, rtol * abs(values[0, 0])), result)
    return result


def checked(
    problem: Problem, at: ArrayLike, tol: float, budget: float
) -> tuple[Array, float, float]:
    if not isinstance(problem, Problem):
        raise InputError(f"Finite differences take a Problem, not {problem!r}.")
    if problem.nonlinearity is not None:
        raise InputError(
            "Finite differences cannot take a nonlinearity, since policy iteration needs the "
            'controls behind it. State it with minimize= or maximize=, or use scheme="fahim".'
        )
    if problem.dimension > 2:
        raise InputError(
            f"Finite differences solve problems in one or two dimensions, not {problem.dimension}. "
            'Use scheme="auto", with engine="grid" in three or engine="montecarlo" in any number.'
        )
    states = as_points("at", at, problem.dimension)
    if states.ndim > 2:
        raise InputError(f"at has shape {np.shape(at)}; give one state or a list of states.")
    tol = check_number("tol", tol, 0, strict=True)
    return (
        states.reshape(-1, problem.dimension),
        tol,
        check_number("budget", budget, 0, strict=True),
    )


def shortfall(estimate: Estimate, tol: float, solution: object) -> AccuracyError:
    parts = ", ".join(f"{name} {error:.2g}" for name, error in estimate.errors.items())
    return AccuracyError(
        f"Finite differences reached an error of {estimate.error:.2g} ({parts}), not tol={tol:g}. "
        f"{estimate.shortfall} Ask for a larger tol, or raise the budget.",
        solution,
    )
