"""The finite-difference solver as its users see it."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from levyhjb.model.arrays import Array, as_points, real_array
from levyhjb.model.controls import Box
from levyhjb.model.errors import AccuracyError, InputError, check_count, check_number
from levyhjb.model.problem import Problem
from levyhjb.reference.policy import Isaacs
from levyhjb.reference.refinement import BUDGET, Estimate, Refinement
from levyhjb.reference.stopping import boundary, floored, with_last_exercise

_SPAN = 16  # times share a mesh if their distances from T are within this factor


@dataclass(frozen=True, eq=False)
class Result:
    """`values` has shape (times, states), and `error` estimates the largest error among them.

    `errors` gives its parts: "mesh" (with the time step and the jump quadrature, which are refined
    together), "domain", and "iteration" (with the control search). `steps`, `nodes` and `domain`
    describe the finest run. `monotone` speaks of space, where no weight is ever negative; the
    second-order time steps and the extrapolation are not monotone.
    """

    values: Array
    error: float
    errors: dict[str, float]
    steps: int
    nodes: int
    domain: tuple[float, float]
    _estimates: dict[float, Estimate] = field(repr=False)  # by the time at which each ends
    monotone: bool = True

    def evaluate(self, t: float, x: ArrayLike) -> tuple[Array, Array, Array]:
        """Value, gradient and control, with shapes (n,), (n, 1) and (n, components).

        `error` speaks only for the times and states that were asked for. Towards the ends of the
        domain the value is no better than the guess that is made beyond them.
        """
        states = as_points("x", x, 1).ravel()
        problem = self._estimates[0.0].finest.equation.generator.problem
        t = check_number("t", t, 0, problem.horizon)
        if states.min() < self.domain[0] or states.max() > self.domain[1]:
            raise InputError(
                f"x from {states.min():g} to {states.max():g} leaves the domain, "
                f"{self.domain[0]:g} to {self.domain[1]:g}. Solve with these states in `at`."
            )
        estimate = next(
            estimate
            for start, estimate in sorted(self._estimates.items(), reverse=True)
            if start <= t and _covers(estimate, states, start > 0)
        )
        value, slope = np.zeros((2, len(states)))
        for weight, run in estimate.terms:
            own, rise = run.equation.generator.mesh.interpolate(run.values(t)[0], states)
            value, slope = value + weight * own, slope + weight * rise
        if t == problem.horizon:
            value = estimate.finest.equation.generator.mesh.payoff(states).copy()
        value = floored(problem, t, states[:, None], value)
        return value, slope[:, None], _control(estimate, t, states)

    def boundary(self, t: float) -> Array:
        """The states at which stopping begins or ceases to be optimal, to about one spacing."""
        run = self._estimates[0.0].finest
        problem = run.equation.generator.problem
        if problem.obstacle is None:
            raise InputError("This problem has no exercise boundary: give it an obstacle.")
        return boundary(run, check_number("t", t, 0, problem.horizon))


def finite_differences(
    problem: Problem,
    at: ArrayLike,
    tol: float = 1e-6,
    *,
    steps: int | None = None,
    times: ArrayLike = (0.0,),
    budget: float = BUDGET,
) -> Result:
    """Solve a problem in one dimension to within `tol` at the states `at` and the given times.

    With `steps`, return one run with that many time steps and a mesh in proportion, whatever its
    error. Otherwise raise AccuracyError, with the best Result, if `tol` needs a run of more work
    than `budget`: about nodes × steps, weighted for controls and for marks summed without an FFT.
    """
    states, tol, budget = checked(problem, at, tol, budget)
    problem = with_last_exercise(problem)
    if steps is not None:
        check_count("steps", steps)
    horizon, wanted = problem.horizon, np.atleast_1d(real_array("times", times))
    if wanted.ndim != 1 or not wanted.size or wanted.min() < 0 or wanted.max() > horizon:
        raise InputError(f"times must be a list of times from 0 to {horizon:g}, not {times!r}.")

    # Times close to T need a finer mesh but fewer steps, so they are solved apart.
    values = np.empty((len(wanted), len(states)))
    values[wanted == horizon] = problem.coefficients.terminal(states[:, None])
    estimates, pending = {}, np.union1d(0.0, wanted[wanted < horizon])
    while len(pending):
        near = (horizon - pending) * _SPAN >= horizon - pending[0]
        group, pending = (
            (pending[near], pending[~near]) if steps is None else (pending, pending[:0])
        )
        refinement = Refinement(problem, Isaacs, states, group, tol, budget)
        estimate = refinement.to_tolerance() if steps is None else refinement.with_steps(steps)
        if (rows := np.isin(wanted, group)).any():
            values[rows] = estimate.sample(wanted[rows], states)[:, 0]
        estimates[float(group[0])] = estimate

    values = np.array(
        [floored(problem, t, states[:, None], v) for t, v in zip(wanted, values, strict=True)]
    )
    worst, run = max(estimates.values(), key=lambda e: e.error), estimates[0.0].finest
    mesh = run.equation.generator.mesh
    domain = float(mesh.x[0]), float(mesh.x[-1])
    result = Result(values, worst.error, worst.errors, run.steps, mesh.size, domain, estimates)
    if worst.shortfall:
        raise shortfall(worst, tol, result)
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
    if problem.dimension != 1:
        raise InputError(
            f"Finite differences solve problems in one dimension, not {problem.dimension}. "
            "Use another scheme."
        )
    states = as_points("at", at, 1)
    if states.ndim > 2:
        raise InputError(f"at has shape {np.shape(at)}; give one state or a list of states.")
    tol = check_number("tol", tol, 0, strict=True)
    return states.ravel(), tol, check_number("budget", budget, 0, strict=True)


def shortfall(estimate: Estimate, tol: float, solution: object) -> AccuracyError:
    parts = ", ".join(f"{name} {error:.2g}" for name, error in estimate.errors.items())
    return AccuracyError(
        f"Finite differences reached an error of {estimate.error:.2g} ({parts}), not tol={tol:g}: "
        f"{estimate.shortfall.rstrip('.')}. Ask for a larger tol, or raise the budget.",
        solution,
    )


def _covers(estimate: Estimate, states: Array, core_only: bool) -> bool:
    low, high = estimate.finest.equation.generator.mesh.core
    return not core_only or bool(low <= states.min() and states.max() <= high)


def _control(estimate: Estimate, t: float, states: Array) -> Array:
    """The finest run's policy: at the nearest node for a finite set, interpolated for a box."""
    run = estimate.finest
    equation, values = run.equation, run.values(t)[0]
    assert isinstance(equation, Isaacs)
    mesh, horizon = equation.generator.mesh, equation.generator.problem.horizon
    tolerance = (run.error + 1e-10 * mesh.envelope(values)) / horizon
    policy = equation.policy(t, mesh.field(values, mesh.levels(values)), tolerance)
    controls = policy[np.rint((states - mesh.low) / mesh.spacing).astype(int)]
    for player in equation.game:
        if isinstance(player.controls, Box):
            for column in range(player.columns.start, player.columns.stop):
                controls[:, column] = np.interp(states, mesh.x, policy[:, column])
    return controls
