"""Values that are products of solutions on a line, from finite differences or Fourier steps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from levyhjb.experiments.generated.dice import Dice, Generated
from levyhjb.experiments.generated.many.dated import dated_value
from levyhjb.experiments.generated.many.markets import Market, several
from levyhjb.model import Array, Problem
from levyhjb.model.errors import best_effort
from levyhjb.model.problem import Jumps
from levyhjb.reference import finite_differences

TOLERANCE = 1e-2  # as a share of the value: what a solve in many dimensions may be asked for
_ACCURACY = 5e-5  # of a value, as a share of it
_FLOOR = 1e-9  # the absolute tolerance beside it


@dataclass(frozen=True, eq=False)
class Factors:
    """The solution of `line`, read at returns·weights + starts: once for each column."""

    line: Problem
    weights: Array
    starts: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Reduced(Generated):
    """The solution is e^(returns·tilt) times all its factors. No solver is told so."""

    market: Market
    factors: Sequence[Factors]
    tilt: Array


def reduced(
    market: Market,
    problem: Problem,
    factors: Sequence[Factors],
    kind: str,
    tilt: Array | None = None,
) -> Reduced:
    share = _ACCURACY / sum(len(own.starts) for own in factors)
    values, errors = np.hstack([_solved(own, share) for own in factors])
    exact = float(np.prod(values))
    return Reduced(
        problem,
        market.at,
        exact,
        TOLERANCE * abs(exact),
        f"{kind}; {market.words}",
        float(np.prod(np.abs(values) + errors) - abs(exact)),
        market=market,
        factors=factors,
        tilt=np.zeros(market.dimension) if tilt is None else tilt,
    )


def _solved(factors: Factors, share: float) -> Array:
    """A row of values and one of errors. With dates there is a single start, at 0."""
    line, starts = factors.line, factors.starts
    if line.stopping_times is not None:
        return np.transpose([dated_value(line, share)])
    sign, plain = (-1, _negated(line)) if line.ceiling else (1, line)
    result, _ = best_effort(lambda: finite_differences(plain, starts, _FLOOR, rtol=share))
    return np.array([sign * result.values[0], np.full(len(starts), result.error)])


def _negated(line: Problem) -> Problem:
    """The problem with an obstacle whose value is minus that of this one, which has a ceiling."""
    terminal, ceiling, reward = line.terminal, line.ceiling, line.reward
    assert callable(terminal)
    assert callable(ceiling)
    return replace(
        line,
        terminal=lambda y: -terminal(y),
        reward=-np.asarray(reward),
        obstacle=lambda t, y: -ceiling(t, y),
        ceiling=None,
    )


@dataclass(frozen=True, eq=False)
class Basket:
    """A weighted sum y of the log returns, which is a Lévy process of its own."""

    market: Market
    weights: Array

    @property
    def volatility(self) -> float:
        return float(np.sqrt(self.weights @ self.market.covariance @ self.weights))

    @property
    def spread(self) -> float:
        """The deviation of its diffusion at the horizon."""
        return self.volatility * float(np.sqrt(self.market.horizon))

    def lifted(self, function: Callable[[Array], Array]) -> Callable[[Array], Array]:
        """A function of y, as one of the state."""
        return lambda x: function(self.market.returns(x) @ self.weights)

    def jumps(self, intensity: Any = 1.0) -> Jumps | None:
        load, crashes = float(self.weights @ self.market.loads), self.market.crashes
        return Jumps(crashes, lambda t, y, u, z: load * z, intensity, "none") if crashes else None

    def line(self, push: Callable[[Array], Array] | None = None, **rest: Any) -> Problem:
        """`push(u)` is what the control adds to the drift of y."""
        drift = float(self.weights @ self.market.drift)
        usual: dict[str, Any] = {
            "drift": (lambda t, y, u: drift + push(u)) if push else drift,
            "volatility": self.volatility,
            "discount": self.market.rate,
            "jumps": self.jumps(),
        }
        return Problem(horizon=self.market.horizon, **(usual | rest))

    def answered(
        self, problem: Problem, line: Problem, kind: str, tilt: Array | None = None
    ) -> Reduced:
        factors = Factors(line, self.weights[:, None], np.zeros(1))
        return reduced(self.market, problem, [factors], kind, tilt)


def draw_weights(dice: Dice, dimension: int) -> Array:
    """Those of a geometric mean."""
    weights = dice.pick(np.ones(dimension), several(dice, dimension, 0.3, 1.7))
    return np.asarray(weights / weights.sum())


def draw_basket(dice: Dice, market: Market) -> Basket:
    """A geometric mean, or one time in three a rotated coordinate, with weights of either sign."""
    way = dice.rng.standard_normal(market.dimension)
    mean = draw_weights(dice, market.dimension)
    return Basket(market, dice.pick(mean, mean, way / np.linalg.norm(way)))


def draw_payoff(dice: Dice, spread: float, *names: str) -> tuple[str, Callable[[Array], Array]]:
    """One of these options on an index 100·eʸ, with its strikes within the spread of y."""
    name, strike = dice.pick(*names), 100 * np.exp(spread * dice.between(-0.3, 0.3))
    width = 100 * min(spread, 0.5) * dice.between(0.7, 1.4)
    shapes: dict[str, Callable[[Array], Array]] = {
        "put": lambda gain: np.maximum(-gain, 0),
        "call": lambda gain: np.maximum(gain, 0),
        "straddle": np.abs,
        "strangle": lambda gain: np.maximum(np.abs(gain) - width / 2, 0),
        "spread": lambda gain: np.clip(gain + width / 2, 0, width),
        "butterfly": lambda gain: np.maximum(width - np.abs(gain), 0),
        "collar": lambda gain: np.clip(gain + width, -width, 2 * width),
    }
    shape = shapes[name]
    return name, lambda y: shape(100 * np.exp(y) - strike)
