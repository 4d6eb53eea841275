"""The runs that lead to a tolerance: choose a domain, balance mesh and step, then refine both."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil
from typing import Any

import numpy as np

from levyhjb.model.arrays import Array
from levyhjb.model.errors import AccuracyError, InputError
from levyhjb.model.problem import Problem
from levyhjb.reference.extrapolation import limit
from levyhjb.reference.layout import Resolution, TooLarge
from levyhjb.reference.line.layout import Line
from levyhjb.reference.march import Run, march, periods
from levyhjb.reference.plane.layout import Plane
from levyhjb.reference.policy import Equation
from levyhjb.reference.search import Player
from levyhjb.reference.survey import survey

Build = Callable[[Any, tuple[Player, ...]], Equation]
"""Makes the discrete equation from a generator and the players."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """A weighted sum of runs, the finest last, its errors by source, and where they were taken."""

    terms: tuple[tuple[float, Run], ...]
    errors: dict[str, float]
    core: Array
    shortfall: str = ""  # why refinement stopped early

    @property
    def error(self) -> float:
        return sum(self.errors.values())

    @property
    def finest(self) -> Run:
        return self.terms[-1][1]

    def sample(self, times: Array, states: Array) -> Array:
        return np.sum([weight * run.sample(times, states) for weight, run in self.terms], axis=0)


class Refinement:
    """Solves back to the earliest of `times`, and measures errors at those and around `at`.

    The tolerance is `tol`, or `rtol` of the value at the first of these if that is more.
    """

    def __init__(
        self,
        problem: Problem,
        build: Build,
        at: Array,
        times: Array,
        tol: float,
        budget: float,
        rtol: float = 0.0,
    ) -> None:
        self.build, self.times, self.tol, self._asked = build, times, tol, (tol, rtol)
        found = survey(problem, at, float(times.min()))
        self.layout = layout = (Line, Plane)[problem.dimension - 1](problem, found, at, budget)
        index = max([0.0, *(table.index for table in found.tables)])
        # A step in g at which the control switches, or upwinding, leaves an error of order one.
        self.orders = (2.0, min(4 - index, 3.0) if index < 1.9 else 3.0), (1.0, 2.0)
        self._ladder = layout.rung(layout.levels - 1)  # the least refinement of the last run
        self._samples: dict[Resolution, Array] = {}

    def to_tolerance(self) -> Estimate:
        layout = self.layout
        runs: list[Run] = []
        best, reason = None, ""
        try:
            checked, domain = self._domain(layout.first)
            base = self._balanced(checked)
            while True:
                rungs = [layout.rung(index) for index in range(len(runs) + 1)]
                runs.append(self._run(base.finer(rungs[-1], rungs[-1])))
                if len(runs) < layout.levels:
                    continue
                best = self._estimate(runs, rungs, domain)
                # A domain tried on a mesh too coarse to see the solution has not been tried.
                faithful = rungs[self._first_faithful(runs)]
                trial = base.finer(faithful, faithful)
                doubtful = trial.spacing < checked.spacing and not self._agrees(checked, runs[-1])
                if layout.graded and best.error <= self.tol and not doubtful:
                    trial = base.finer(rungs[-3], rungs[-3])
                    wider = layout.wider(trial, self.tol)[0]
                    domain = max(domain, 2 * self._change(trial, wider))
                    doubtful = self._estimate(runs, rungs, domain).error > self.tol < 4 * domain
                if doubtful:
                    best = self._estimate(runs, rungs, np.inf)
                    checked, domain = self._domain(self._patient(trial))
                    if checked.margin > trial.margin:
                        runs, base = [], replace(base, margin=checked.margin)
                        continue
                best = self._estimate(runs, rungs, domain)
                if best.error <= self.tol:
                    break
                if self.tol < best.error - best.errors["mesh"] > best.errors["mesh"]:
                    reason = "A wider domain is past the budget, or rounding is in the way."
                    break
        except (TooLarge, AccuracyError) as error:
            if best is None and not runs:
                raise _refusal(error) from None
            reason = str(error)
        best = best or Estimate(((1.0, runs[-1]),), {"mesh": np.inf}, layout.core)
        return replace(best, shortfall=reason)

    def with_steps(self, steps: int) -> Estimate:
        """One run, whose error is its distance from the limit of a ladder through it."""
        layout = self.layout
        factor = steps / layout.first.steps
        rungs = np.array([layout.rung(index) for index in range(layout.levels)])
        own = max(int((rungs <= factor).sum()) - 1, 0)
        try:
            layout.generator(layout.first.finer(factor, factor))
            base, domain = self._domain(layout.first)
            factors = [ceil(steps * rung / rungs[own] - 1e-9) / base.steps for rung in rungs]
            runs = [self._run(base.finer(factor, factor)) for factor in factors]
            factor = factors[self._first_faithful(runs)]
            domain = max(domain, self._domain_error(base.finer(factor, factor)))
        except TooLarge as error:
            raise _refusal(error) from None
        best = self._estimate(runs, factors, domain)
        gap = self._sample(runs[own]) - best.sample(self.times, layout.watched)
        errors = best.errors | {"mesh": best.errors["mesh"] + float(np.abs(gap).max())}
        return Estimate(((1.0, runs[own]),), errors, layout.core)

    def _agrees(self, level: Resolution, run: Run) -> bool:
        sample = self._sample(run)
        return np.abs(self._samples[level] - sample).max() <= np.abs(sample).max() / 20

    def _first_faithful(self, runs: list[Run]) -> int:
        """The coarsest run that is within a quarter of the finest, or else the third finest."""
        samples = np.array([self._sample(run).ravel() for run in runs])
        close = np.abs(samples - samples[-1]).max(axis=1) <= np.abs(samples[-1]).max() / 4
        return min(int(close.argmax()), len(runs) - 3)

    def _estimate(self, runs: list[Run], rungs: list[float], domain: float) -> Estimate:
        samples = [self._sample(run) for run in runs]
        limits = (limit(samples, rungs, orders, runs[-1].error) for orders in self.orders)
        found = min(limits, key=lambda found: found.error)
        terms = tuple((float(w), run) for w, run in zip(found.weights, runs, strict=True) if w)
        # Each run may be off by its tolerance twice: in its iterations and in its control search.
        iteration = 2 * sum(abs(weight) * run.error for weight, run in terms)
        errors = {"mesh": found.error, "domain": domain, "iteration": iteration}
        return Estimate(terms, errors, self.layout.core)

    def _domain(self, level: Resolution) -> tuple[Resolution, float]:
        """Widen the margin until two further widenings change too little to matter."""
        best = level, self._domain_error(level)
        try:
            while best[1] > self.tol / 4:
                level = self.layout.wider(level, self.tol)[0]
                self.layout.generator(level.finer(self._ladder, self._ladder))
                best = level, self._domain_error(self._patient(level))
        except TooLarge:
            pass  # the error of the widest domain that fits is reported
        return best

    def _domain_error(self, level: Resolution) -> float:
        return 2 * max(self._change(level, wider) for wider in self.layout.wider(level, self.tol))

    def _patient(self, level: Resolution) -> Resolution:
        return replace(level, steps=max(level.steps, self.layout.patience))

    def _balanced(self, level: Resolution) -> Resolution:
        """Refine the mesh or the step alone, until their errors are modest and comparable."""
        doublings = 1 + np.eye(len(level.spacing))
        for _ in range(12):
            changes = np.array([self._change(level, level.finer(axis, 1)) for axis in doublings])
            space, time = changes.sum(), self._change(level, level.finer(1, 2))
            resolved = max(space, time) < np.abs(self._samples[level]).max() / 10
            if max(space, time) < 50 * self.tol or (resolved and time / 3 < space < 12 * time):
                break
            axes = np.where(changes >= changes.max() / 8, 2, 1)
            finer = level.finer(1, 2) if space < time else level.finer(axes, 1)
            if not self.layout.affords(finer.finer(self._ladder, self._ladder)):
                break
            level = finer
        return level

    def _change(self, first: Resolution, second: Resolution) -> float:
        for level in (first, second):
            if level not in self._samples:
                self._run(level)
        return float(np.abs(self._samples[first] - self._samples[second]).max())

    def _run(self, level: Resolution) -> Run:
        layout, (tol, rtol) = self.layout, self._asked
        equation = self.build(layout.generator(level), layout.game(level))
        schedule = periods(layout.survey.breaks, level.steps)
        run = march(equation, schedule, self.times, self.tol / (50 * len(level.spacing)))
        self._samples[level] = self._sample(run)
        self.tol = max(tol, 0.95 * rtol * abs(float(self._samples[level].flat[0])))
        return run

    def _sample(self, run: Run) -> Array:
        return run.sample(self.times, self.layout.watched)


def _refusal(error: Exception) -> Exception:
    if isinstance(error, AccuracyError):
        return error
    return InputError(
        f"The job is too large for finite differences. {error} Ask for fewer steps, states or "
        'controls, raise the budget, or use scheme="auto".'
    )
