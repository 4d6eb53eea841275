"""One march from the horizon back to time zero, with a fit after each step."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from levyhjb.engines.montecarlo.basis import Basis, Block, Jet, Regression, blocks
from levyhjb.engines.montecarlo.estimators import Sampler
from levyhjb.engines.montecarlo.setting import Setting
from levyhjb.model.arrays import Array
from levyhjb.model.errors import AccuracyError
from levyhjb.scheme.pointwise import Hamiltonian, step_at
from levyhjb.scheme.truncation import Truncation

_PRECISION = 3e-5  # of the search over controls, against the spread of the solution


class ExplosionError(AccuracyError):
    """A march was unstable."""


@dataclass(frozen=True, eq=False)
class March:
    """The fitted solution at every step time. Row k belongs to the start of step k."""

    setting: Setting
    basis: Basis
    coefficients: Array  # (steps + 1, size)
    shifts: Array  # that set each step's marks
    scale: float  # the spread of the data over the simulated states

    @property
    def steps(self) -> int:
        return len(self.shifts)

    @cached_property
    def times(self) -> list[tuple[float, float]]:
        """The start and the length of each step."""
        return self.setting.times(self.steps)

    @property
    def slack(self) -> float:
        return _PRECISION * self.scale / self.setting.problem.horizon

    def rules(self, k: int) -> list[Truncation]:
        return self.setting.truncations(self.steps, self.shifts[k])

    def step(
        self, t: float, h: float, rules: list[Truncation], block: Block, known: Jet
    ) -> tuple[Array, Array]:
        hamiltonian = Hamiltonian(self.setting.problem, rules, t, block.points, known)
        return step_at(hamiltonian, self.basis.increments, h, self.slack)

    def at(self, k: int, points: Array, t: float | None = None) -> tuple[Array, Array]:
        """Values and controls from taking step k at any points, back to its start or to time t."""
        (start, h), rules, results = self.times[k], self.rules(k), []
        t, h = (start, h) if t is None else (t, start + h - t)
        for own in blocks(len(points), self.setting.block):
            block = self.basis.at(points[own])
            results.append(self.step(t, h, rules, block, block.jet(self.coefficients[k + 1], h)))
        values, controls = zip(*results, strict=True)
        return np.concatenate(values), np.concatenate(controls)


def fit_terminal(setting: Setting, regression: Regression) -> Array:
    """The terminal value's coefficients. The constant comes first in every basis."""
    terminal, start = setting.problem.coefficients.terminal, np.zeros(regression.basis.size)
    start[0] = terminal(regression.points).mean()
    for _ in range(2):  # the second pass returns most of what the penalty held back
        start = regression.fit(lambda block: terminal(block.points), start)
    return start


def march(
    setting: Setting,
    regression: Regression,
    terminal: Array,
    shifts: Array,
    scale: float,
    *,
    disturbances: Array | None = None,
    sampled: tuple[Sampler, np.random.Generator] | None = None,
) -> tuple[March, float]:
    """A march with a step for each shift, and its value at `at`.

    `disturbances` are added to the coefficients after each fit. Expectations are taken in closed
    form, unless a sampler is given.
    """
    basis, steps = regression.basis, len(shifts)
    rows = np.zeros((steps + 1, basis.size)) if disturbances is None else disturbances.copy()
    rows[-1] += terminal
    run = March(setting, basis, rows, shifts, scale)
    for k, (t, h) in reversed(list(enumerate(run.times))):
        rules, psi = run.rules(k), rows[k + 1]
        expect: Callable[[Block], Jet] = partial(Block.jet, coefficients=psi, h=h)
        if sampled is not None:
            expect = sampled[0].expect(psi, h, steps, sampled[1])
            rules = [rule for rule in rules if not sampled[0].carries(rule)]
        stepped = partial(_stepped, run, t, h, rules, expect)
        rows[k] += regression.fit(stepped, basis.smoothed(psi, h))
    return run, float(stepped(basis.at(setting.at[None]))[0])


def _stepped(
    run: March,
    t: float,
    h: float,
    rules: list[Truncation],
    expect: Callable[[Block], Jet],
    at: Block,
) -> Array:
    """The step's result, with changes that are far larger than all others cut back.

    At the edge of the simulated states a fit can have wild derivatives, which F would amplify. The
    audit takes its residuals from the uncut step, so it returns whatever this removes wrongly.
    """
    known = expect(at)
    changes = run.step(t, h, rules, at, known)[0] - known.value
    middle = np.median(changes)
    usual = np.quantile(np.abs(changes - middle), 0.98)
    if not usual < 10 * max(run.scale, np.abs(known.value).mean()) < 1e9 * run.scale:
        raise ExplosionError(
            f"The values exploded at t={t:g} with steps of {h:g}: the step is too long to be "
            "stable, the paths are too few, or the solution is infinite. Take more steps or paths."
        )
    most = max(3 * usual, run.scale * np.sqrt(h / run.setting.problem.horizon) / 2)
    return known.value + np.clip(changes, middle - most, middle + most)
