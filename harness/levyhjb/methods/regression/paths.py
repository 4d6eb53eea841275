"""Euler's scheme for the controlled jump-diffusion, with importance sampling of rare jumps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from levyhjb.methods.regression.context import RegressionContext
from levyhjb.methods.regression.marks import ArrivalRates, arrival_rates, tail_rates
from levyhjb.model import AccuracyError, Array
from levyhjb.scheme.truncation import Truncation

_MOST_JUMPS = 2**25  # in one step of one block, counting each component


@dataclass(frozen=True, eq=False)
class Arrivals:
    """The jumps of one term in one step."""

    rule: Truncation
    expected: Array  # their mean number, for each path
    owners: Array  # the path of each
    sizes: Array
    likelihood: Array  # of each path's jumps, against that with which they were drawn


@dataclass(frozen=True, eq=False)
class Move:
    """One step of some paths, with each control held."""

    end: Array
    noise: Array  # the Brownian part
    volatilities: list[Array]  # whose Brownian motions make up the noise
    arrivals: list[Arrivals]


def move(
    context: RegressionContext,
    rules: Sequence[tuple[Truncation, Truncation]],
    t: float,
    h: float,
    points: Array,
    controls: Array,
    rng: np.random.Generator,
    tilted: bool = False,
) -> Move:
    """An Euler step with Heun's rule for the drift.

    `rules` pairs each fine rule with a thin one. If `tilted`, rare jumps are drawn too often.
    """
    data, state = context.problem.coefficients, (t, points[None], controls[None])
    drift, volatilities, arrivals = data.drift(*state)[0], [data.volatility(*state)[0]], []
    end = points + h * drift
    for fine, thin in rules:
        jumps, rate = thin.at(t, points, controls[None]), fine.term.intensity(*state)
        volatilities.append((np.sqrt(rate)[..., None, None] * jumps.diffusion.volatility)[0])
        if fine.term.measure.dimension > 1 and not fine.term.size.uses & {"x", "u"}:
            # A sample of vectors has a noisy compensator, which all paths would share.
            jumps = fine.at(t, points[:1], controls[None, :1])
        end += h * (rate[..., None] * jumps.drift)[0]
        tail = tail_rates(fine, context.problem.horizon) if tilted else None
        arrivals.append(_arrivals(fine, rate[0], tail, t, h, points, controls, rng))
        np.add.at(end, arrivals[-1].owners, arrivals[-1].sizes)
    noise = np.zeros(points.shape)
    for volatility in volatilities:
        normals = np.sqrt(h) * rng.standard_normal((len(points), volatility.shape[-1]))
        diagonal = volatility.ndim == 2
        noise += volatility * normals if diagonal else (volatility @ normals[..., None])[..., 0]
    end += noise
    if data.drift.uses & {"t", "x"}:
        end += h / 2 * (data.drift(just_before(t, h), end, controls) - drift)
    return Move(end, noise, volatilities, arrivals)


def just_before(t: float, h: float) -> float:
    """The end of a step, on its own side of any jump that the coefficients make there."""
    return t + h * (1 - 1e-6)


def jump_sizes(rule: Truncation, t: float, points: Array, controls: Array, nodes: Array) -> Array:
    if not len(points):
        return points
    sizes = rule.term.size(t, points, controls, rule.large.marks[nodes])
    return np.broadcast_to(sizes, points.shape)


def _arrivals(
    rule: Truncation,
    rate: Array,
    tail: ArrivalRates | None,
    t: float,
    h: float,
    points: Array,
    controls: Array,
    rng: np.random.Generator,
) -> Arrivals:
    """Jumps at `rate` times the rule's weights, and at the rates of `tail` besides."""
    weights = rule.large.weights
    extra = np.zeros(len(weights)) if tail is None else tail.rates
    paths, rate = np.arange(len(points)), np.broadcast_to(rate, len(points))
    expected = h * rate * weights.sum()
    if expected.sum() * points.shape[1] > _MOST_JUMPS:
        raise AccuracyError(
            f"{rule.term.name} would jump up to {expected.max():.3g} times in one step, too often "
            "to simulate. Bound its intensity, or state frequent small jumps as a volatility."
        )
    own, added = (np.repeat(paths, rng.poisson(n, len(paths))) for n in (expected, h * extra.sum()))
    owners, nodes = np.append(own, added), arrival_rates(rule).draw(rng.random(len(own)))
    if tail is not None:
        nodes = np.append(nodes, tail.draw(rng.random(len(added))))
    likelihood, true = np.full(len(paths), np.exp(h * extra.sum())), rate[owners] * weights[nodes]
    np.multiply.at(likelihood, owners, true / (true + extra[nodes]))
    sizes = jump_sizes(rule, t, points[owners], controls[owners], nodes)
    return Arrivals(rule, expected, owners, sizes, likelihood)
