"""The simulated states on which regressions run."""

import numpy as np

from levyhjb.engines.montecarlo.basis import blocks
from levyhjb.engines.montecarlo.linearised import followed
from levyhjb.engines.montecarlo.march import March
from levyhjb.engines.montecarlo.marks import law
from levyhjb.engines.montecarlo.paths import jump_sizes, move
from levyhjb.engines.montecarlo.setting import Setting, sample_controls
from levyhjb.model.arrays import Array
from levyhjb.scheme.truncation import Truncation

_FARTHEST = 12.0  # under heavy tails, the typical distances beyond which states are not fitted


def starts(setting: Setting, count: int, rng: np.random.Generator) -> Array:
    """States spread over the region in which the solution is wanted."""
    return setting.at + setting.within * rng.uniform(-1, 1, (count, len(setting.at)))


def scatter(
    setting: Setting, policy: March | None, steps: int, count: int, rng: np.random.Generator
) -> Array:
    """States that paths visit under a policy, or else under random constant controls.

    Half come from all times and half from the horizon. They are blurred, and some take a further
    jump, so that the fit also holds where other controls and rare jumps would lead.
    """
    problem, paths = setting.problem, (count + 1) // 2
    points, controls = starts(setting, paths, rng), sample_controls(problem, paths, rng)
    visited, when = points.copy(), rng.integers(steps, size=paths)
    for k, (t, h) in enumerate(setting.times(steps)):
        thin = setting.truncations(steps, rng.random())
        rules = list(zip(setting.fine(steps), thin, strict=True))
        ends = np.empty(points.shape)
        for own in blocks(paths, setting.block):
            if policy is None:
                ends[own] = move(setting, rules, t, h, points[own], controls[own], rng).end
                continue
            block = policy.basis.at(points[own])
            known = block.jet(policy.coefficients[k + 1], h)
            chosen = policy.step(t, h, thin, block, known)[1]
            moved = move(setting, rules, t, h, points[own], chosen, rng)
            ends[own] = followed(policy, t, h, points[own], known, moved, rng)[0].end
        share = np.sqrt(rng.random((paths, 1)))
        visited[when == k] = (points + share * (ends - points))[when == k]
        points = ends
    for fine in setting.fine(steps):
        if _unexplored(fine, problem.horizon):
            chosen = np.flatnonzero(rng.random(paths) < 0.25)
            tails = law(fine).draw(np.sin(np.pi / 2 * rng.random(len(chosen))) ** 2)
            points[chosen] += jump_sizes(fine, 0.0, points[chosen], controls[chosen], tails)
    if policy is not None:
        blur = rng.standard_normal(points.shape) @ policy.basis.increments.matrix.T
        points += np.sqrt(0.6 * problem.horizon) * rng.random((paths, 1)) * blur
    return rng.permutation(np.vstack([visited, points]))[:count]


def limits_of(setting: Setting, states: Array) -> tuple[Array, Array]:
    """A box without the stragglers, which would dominate a fit or lie off its basis."""
    low, high = np.quantile(states, [1e-3, 1 - 1e-3], axis=0)
    margin = 0.08 * (high - low) + 1e-9 * (1 + np.abs(high))
    reach = setting.within + _FARTHEST * setting.length if setting.heavy_tailed() else np.inf
    middle = np.median(states, axis=0)
    return np.maximum(low - margin, middle - reach), np.minimum(high + margin, middle + reach)


def inside(states: Array, limits: tuple[Array, Array]) -> Array:
    return states[((states >= limits[0]) & (states <= limits[1])).all(axis=1)]


def _unexplored(rule: Truncation, horizon: float) -> bool:
    """Whether paths may seldom take these jumps, because they are rare or a control avoids them."""
    count, term = rule.large.weights.sum() * horizon, rule.term
    return bool(count > 0 and (count < 0.25 or "u" in term.size.uses | term.intensity.uses))
