"""Pilot runs, which settle where to simulate, the reference process and the basis."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from levyhjb.engines.montecarlo.basis import Basis, Regression
from levyhjb.engines.montecarlo.candidates import gradients, hidden_axes, propose, spread_of
from levyhjb.engines.montecarlo.cloud import inside, limits_of, scatter, starts
from levyhjb.engines.montecarlo.march import ExplosionError, March, fit_terminal, march
from levyhjb.engines.montecarlo.roughness import Roughness, resolving_steps, roughness
from levyhjb.engines.montecarlo.selection import select
from levyhjb.engines.montecarlo.setting import Setting, sample_controls
from levyhjb.model.arrays import Array
from levyhjb.model.errors import AccuracyError, InputError
from levyhjb.scheme.coordinates import Ranges
from levyhjb.scheme.pointwise import Hamiltonian

MOST_FUNCTIONS = 4000
_PATHS_PER_FUNCTION = 5
_MOST_PILOT_PATHS = 2**15
_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Plan:
    """All that the replicates share."""

    setting: Setting
    policy: March  # whose paths give the states of each regression
    basis: Basis
    paths: int
    scale: float  # the spread of the data over those states
    unexplained: float  # the share of their variance that the basis misses
    limits: tuple[Array, Array]  # of the states that are fitted
    region: tuple[Array, Array]  # in which the solution may be read
    watched: Array  # `at`, and some states near it
    roughness: Roughness


def most_paths(dimension: int) -> int:
    """The pilots' paths by default. The replicates take fewer if the basis turns out small."""
    return 4096 if dimension == 1 else 8192 if dimension <= 64 else 12288


def make_plan(setting: Setting, paths: int | None, rng: np.random.Generator) -> Plan:
    """Fit on the states of random controls, then on those of the fitted policy, until they stay."""
    steps, most = setting.least_steps(rng), paths or most_paths(setting.problem.dimension)
    count = min(most, _MOST_PILOT_PATHS)
    points = scatter(setting, None, steps, max(count // 2, 256), rng)
    points = inside(points, limits_of(setting, points))
    basis, scale, _ = _choose_basis(setting, None, points, rng)
    for _ in range(_ROUNDS):
        steps = resolving_steps(setting, points, basis.increments, steps)
        policy = _pilot(setting, Regression(basis, points, setting.block), steps, scale, rng)
        _check_optimizer(policy, points[:32])
        before, points = points, scatter(setting, policy, policy.steps, count, rng)
        limits = limits_of(setting, points)
        points, steps = inside(points, limits), policy.steps
        basis, scale, unexplained = _choose_basis(setting, policy, points, rng)
        moved = np.abs(points.mean(axis=0) - before.mean(axis=0)) / spread_of(before)
        if moved.max() < 0.5 and np.abs(np.log(spread_of(points) / spread_of(before))).max() < 0.5:
            break
    low, high = np.quantile(points, [0.01, 0.99], axis=0)
    region = (
        np.minimum(low, setting.at - setting.within),
        np.maximum(high, setting.at + setting.within),
    )
    near = starts(setting, 31, rng) + spread_of(points) / 4 * rng.standard_normal((31, len(low)))
    watched = np.vstack([setting.at, near])
    paths = paths or min(most, max(4096, 1024 * -(-6 * basis.size // 1024)))
    rough = roughness(policy, points)
    return Plan(setting, policy, basis, paths, scale, unexplained, limits, region, watched, rough)


def _pilot(
    setting: Setting, regression: Regression, steps: int, scale: float, rng: np.random.Generator
) -> March:
    """A rough march, with more steps if it explodes."""
    terminal = fit_terminal(setting, regression)
    for factor in (1, 2, 4):
        with suppress(ExplosionError):
            return march(setting, regression, terminal, rng.random(factor * steps), scale)[0]
    return march(setting, regression, terminal, rng.random(8 * steps), scale)[0]


def _choose_basis(
    setting: Setting, policy: March | None, points: Array, rng: np.random.Generator
) -> tuple[Basis, float, float]:
    """A basis for the terminal value and for what the equation adds to it, with their spread."""
    problem, data, spread = setting.problem, setting.problem.coefficients, spread_of(points)
    outermost = np.argsort(-np.abs((points - points.mean(axis=0)) / spread).max(axis=1))[:16]
    probes = np.vstack([points[:48], points[outermost]])
    used = sample_controls(problem, len(probes), rng)
    increments = setting.increments(
        probes, used if policy is None else policy.at(0, probes)[1], rng
    )

    def terminal(states: Array) -> Array:
        return np.broadcast_to(data.terminal(states), states.shape[:-1])

    def reward(states: Array) -> Array:
        control = Ranges.of(problem).inside(1)[(None,) * (states.ndim - 1)]
        total = sum(data.reward(t, states, control) for t in setting.clock.samples)
        return np.broadcast_to(
            total * problem.horizon / len(setting.clock.samples), states.shape[:-1]
        )

    given: list[Callable[[Array], Array]] = [terminal, *[reward] * ("x" in data.reward.uses)]
    slopes = [gradients(function, points[:256], 1e-5 * spread) for function in given]
    ridges = hidden_axes(lambda x: np.sum([f(x) for f in given], axis=0), points, spread, rng)
    if policy is not None:
        given = [terminal, *(partial(_ahead, policy, k) for k in (0, policy.steps // 2))]
        others = [*data.running, *(term.size for term in data.jumps), data.nonlinearity]
        if any(c and c is not data.reward and "x" in c.uses for c in others):
            slopes.append(gradients(given[1], points[:128], 1e-2 * spread))
    targets = np.transpose([function(points) for function in given])
    room = min(len(points) // _PATHS_PER_FUNCTION, MOST_FUNCTIONS)
    growing = not setting.heavy_tailed()
    candidates = propose(points, slopes, ridges, increments, growing, 7 * room // 8, rng)
    families, unexplained = select(candidates, points, targets, room)
    scale = max(targets.std(axis=0).max(), 1e-6 * np.abs(targets).max()) or 1.0
    return Basis(families, increments), float(scale), unexplained


def _ahead(policy: March, k: int, points: Array) -> Array:
    """The result of step k, its change magnified to the weight that such changes have in all."""
    before = policy.basis.evaluate(policy.coefficients[k + 1], points)
    return before + policy.steps / 4 * (policy.at(k, points)[0] - before)


def _check_optimizer(policy: March, points: Array) -> None:
    """Refuse a closed-form optimiser that the search beats, or in a game contradicts."""
    problem = policy.setting.problem
    if problem.optimizer is None:
        return
    signs = set(Ranges.of(problem).sign)
    for k in (0, policy.steps - 1):
        t, h = policy.times[k]
        known = policy.basis.at(points).jet(policy.coefficients[k + 1], h)
        hamiltonian = Hamiltonian(problem, policy.rules(k), t, points, known)
        claimed = hamiltonian.optimum(policy.slack)[0]
        try:
            gaps = hamiltonian.searched(policy.slack)[0] - claimed
        except (AccuracyError, InputError):  # the search cannot serve: hence the optimiser
            return
        gap = max(np.maximum(sign * gaps, 0).mean() for sign in signs)
        if gap > 10 * policy.slack:
            raise InputError(
                f"optimizer does not give the optimum: at t={t:g} a search changes the bracket by "
                f"{gap:.3g} on average. Correct it, or leave it out."
            )
