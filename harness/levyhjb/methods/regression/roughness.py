"""Whether coefficients jump or kink in x, at the scale of the distance that one step travels.

The mean square of a coefficient's second difference over a distance δ, taken at the simulated
states, is of the order δ⁴ if it is smooth, δ³ if it has a kink and δ if it jumps. It does not fall
at all while δ is wider than a band between two jumps. So two distances give its power, in any
dimension and wherever the jumps lie.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from levyhjb.methods.regression import tuning
from levyhjb.methods.regression.basis import BasisJet
from levyhjb.methods.regression.candidates import spread_of
from levyhjb.methods.regression.context import RegressionContext
from levyhjb.methods.regression.march import March
from levyhjb.model import Array, Coefficient, InputError, blocks
from levyhjb.optimize.sampling import random_controls
from levyhjb.scheme.pointwise import Increments

_NUMBERS = 2**16  # in the states that are probed
_MOST_VALUES = 2**22  # of a volatility that is a matrix, at those states
_BLOCK = 1024  # states that are probed at one time, with one mark
_SHRINK = 4  # from one distance to the other
_KINK, _JUMP, _BAND = 3.5, 2.5, 0.8  # the powers below which each is taken to be there
_ROUNDING = 1e-6  # of a coefficient, which may have been computed in single precision
_HARMLESS = 1e-5  # the variance that a band adds to a step's move, as a share of the move's own
_COARSEST = 16  # steps, which the coarsest level nearly always has
_CROSSING = 4  # steps of that level, which a path must need to cross a band
_FINEST = 256  # steps, over whose travel jumps and kinks are looked for
_MOST_BAND_STEPS = 256  # in the coarsest level, beyond which a band is not worth resolving

Function = Callable[[float, Array, Array], Array]  # of (t, x, u)


@dataclass(frozen=True)
class Roughness:
    """The names of the coefficients that jump in x, and of those that only kink."""

    jumps: tuple[str, ...]
    kinks: tuple[str, ...]
    in_diffusion: bool  # whether one that jumps acts on D²v, as infinitely many small jumps do


def roughness(policy: March, points: Array) -> Roughness:
    """Of every coefficient, at the states that a policy visits."""
    probe = _SecondDifferences.of(policy.context, points, policy.basis.increments)
    powers = {name: probe.power(function, _FINEST)[0] for name, function in _functions(policy)}
    jumps = tuple(name for name, power in powers.items() if power < _JUMP)
    kinks = tuple(name for name, power in powers.items() if _JUMP <= power < _KINK)
    data = policy.context.problem.coefficients
    active = (c for term in data.jumps if term.measure.index for c in (term.size, term.intensity))
    diffusive = [data.volatility, *active]
    if data.nonlinearity is not None and "gamma" in data.nonlinearity.uses:
        diffusive.append(data.nonlinearity)
    return Roughness(jumps, kinks, any(own.name in jumps for own in diffusive))


def resolving_steps(
    context: RegressionContext, points: Array, increments: Increments, steps: int
) -> int:
    """At least `steps`, and enough to follow the coefficients in x at these states.

    A step that leaps a band of volatility or drift sees only its mean, which is not its effect, and
    all levels then agree on a wrong value. A jump of the discount must not make the step unstable.
    """
    data, horizon = context.problem.coefficients, context.problem.horizon
    probe = _SecondDifferences.of(context, points, increments)
    variance = np.square(increments.matrix).sum()
    while "x" in data.discount.uses:
        rise = max(np.abs(bend).max() for bend, _ in probe.bends(data.discount.unchecked, _FINEST))
        if rise * horizon <= steps:
            break
        if (steps := 2 * steps) > tuning.MOST_PILOT_STEPS:
            raise InputError(
                f"The discount jumps in x by {rise:.3g}, which needs over {tuning.MOST_STEPS:,} "
                "explicit steps of the Monte Carlo engine. Make the jump smaller, or in one or two "
                'dimensions use scheme="finite-difference".'
            )
    for coefficient in (own for own in (data.volatility, data.drift) if "x" in own.uses):
        while True:
            power, square = probe.power(coefficient.unchecked, max(steps, _COARSEST) // _CROSSING)
            share = square / variance * (horizon / steps if coefficient is data.drift else 1)
            if power >= _BAND or share < _HARMLESS:
                break
            if (steps := 2 * steps) > _MOST_BAND_STEPS:
                raise InputError(
                    f"The {coefficient.name} changes in x over distances shorter than a step "
                    f"travels, even with {4 * _MOST_BAND_STEPS:,} steps of the Monte Carlo engine. "
                    'Smooth it, or in one or two dimensions use scheme="finite-difference".'
                )
    return steps


@dataclass(frozen=True, eq=False)
class _SecondDifferences:
    """States near the simulated ones, each with a control and a Brownian move over the horizon."""

    times: Array
    points: Array
    controls: Array
    moves: Array

    @classmethod
    def of(
        cls, context: RegressionContext, points: Array, increments: Increments
    ) -> "_SecondDifferences":
        rng, d = np.random.default_rng(0), points.shape[1]
        count = min(_NUMBERS // min(d, 16), _MOST_VALUES // d**2)
        blur, normals = rng.standard_normal((2, count, d))
        # The blur parts copies of a state, and states that have stayed at the start.
        states = rng.choice(points, count) + spread_of(points) / 16 * blur
        moves = np.sqrt(context.problem.horizon) * normals @ increments.matrix.T
        controls = rng.choice(random_controls(context.problem, 64, rng), count)
        return cls(np.asarray(context.time_grid.samples), states, controls, moves)

    def bends(self, function: Function, steps: int) -> Iterator[tuple[Array, Array]]:
        """By block, second differences over the travel of one of so many steps, and the values."""
        size = min(_BLOCK, -(-len(self.points) // len(self.times)))
        for k, own in enumerate(blocks(len(self.points), size)):
            t, move = float(self.times[k % len(self.times)]), self.moves[own] / np.sqrt(steps)
            behind, here, ahead = (
                function(t, self.points[own] + side * move, self.controls[own])
                for side in (-0.5, 0, 0.5)
            )
            with np.errstate(all="ignore"):
                bend = behind - 2 * here + ahead
            yield np.where(np.isfinite(bend), bend, 0), np.where(np.isfinite(bend), here, 0)

    def power(self, function: Function, steps: int) -> tuple[float, float]:
        """The power of the distance in the second difference's mean square, and that mean."""
        (wide, size), (narrow, _) = (
            np.sum([[np.square(a).sum() for a in pair] for pair in self.bends(function, n)], axis=0)
            for n in (steps, steps * _SHRINK**2)
        )
        if narrow <= _ROUNDING**2 * size:
            return np.inf, 0.0
        return float(np.log(max(wide / narrow, 1)) / np.log(_SHRINK)), wide / len(self.points)


def _functions(policy: March) -> Iterator[tuple[str, Function]]:
    """Every coefficient that depends on x, by name, with its further arguments held."""
    context, data = policy.context, policy.context.problem.coefficients
    yield from ((own.name, own.unchecked) for own in data.running if "x" in own.uses)
    for rule in context.fine(policy.steps):
        if "x" in rule.term.size.uses and len(rule.large.weights):
            marks = rule.term.measure.typical_marks(rule.cutoff, 7)
            yield rule.term.size.name, partial(_with_marks, rule.term.size, marks)
    if data.nonlinearity is not None and "x" in data.nonlinearity.uses:
        jet = policy.basis.at(context.at[None]).jet(policy.coefficients[0])
        yield data.nonlinearity.name, partial(_with_jet, data.nonlinearity, jet)


def _with_marks(size: Coefficient, marks: Array, t: float, x: Array, u: Array) -> Array:
    return size.unchecked(t, x, u, marks[np.arange(len(x)) % len(marks)])


def _with_jet(nonlinearity: Coefficient, jet: BasisJet, t: float, x: Array, u: Array) -> Array:
    hessian = jet.hessian if "gamma" in nonlinearity.uses else None
    return nonlinearity.unchecked(t, x, jet.value, jet.gradient, hessian, None)
