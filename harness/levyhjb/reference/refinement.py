"""The runs that lead to a tolerance: choose a domain, balance mesh and step, then refine both."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import floor
from typing import Any

import numpy as np

from levyhjb.diagnostics.breakpoints import SHIFTS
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

# At a free boundary the error is K·d² at distance d from a node, so at most Kh²/4, and three shifts
# spread it by at least Kh²/9. A misplaced step needs less than this ratio.
_ALIGNMENT = 9 / 4
# The factor by which the fewest runs cut an error; and the same where a free boundary makes it too
# irregular to extrapolate.
_REACH, _REACH_IRREGULAR = 50, 8
_LONGEST_STEP = 4 / 3  # times the mean, in the implicit part of the last of several steps
_SHOWING = 3  # the finest runs, whose changes show an order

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
                best = self._estimate(base, runs, rungs, domain)
                # A domain tried on a mesh too coarse to see the solution has not been tried.
                faithful = rungs[self._first_faithful(runs)]
                trial = base.finer(faithful, faithful)
                doubtful = trial.spacing < checked.spacing and not self._agrees(checked, runs[-1])
                if layout.graded and best.error <= self.tol and not doubtful:
                    trial = base.finer(rungs[-3], rungs[-3])
                    wider = layout.wider(trial, self.tol)[0]
                    domain = max(domain, 2 * self._change(trial, wider))
                    doubtful = (
                        self._estimate(base, runs, rungs, domain).error > self.tol < 4 * domain
                    )
                if doubtful:
                    best = self._estimate(base, runs, rungs, np.inf)
                    checked, domain = self._domain(self._patient(trial))
                    if checked.margin > trial.margin:
                        runs, base = [], replace(base, margin=checked.margin)
                        continue
                best = self._estimate(base, runs, rungs, domain)
                if best.error <= self.tol:
                    break
                rest = best.errors["domain"] + best.errors["iteration"]
                if rest > max(self.tol, best.error - rest):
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
        growth = layout.survey.growth * np.ptp(layout.survey.breaks)
        least = 1 if growth < 1 else floor(_LONGEST_STEP * growth) + 1
        if steps < least:
            raise InputError(
                f"A discount of {-layout.survey.growth:g} makes an implicit step singular unless "
                f"it is shorter than {1 / layout.survey.growth:g}. Take at least {least} steps."
            )
        factor = steps / layout.first.steps
        rungs = np.array([layout.rung(index) for index in range(layout.levels)])
        own = max(int((rungs <= factor).sum()) - 1, 0)
        try:
            layout.generator(layout.first.finer(factor, factor))
            base, domain = self._domain(layout.first)
            counts = np.ceil(steps * rungs / rungs[own] - 1e-9)
            if (np.diff(counts) == 0).any() or counts[0] < least:  # too few steps to scale down
                counts, own = steps * 2.0 ** np.arange(layout.levels), 0
            factors = (counts / base.steps).tolist()
            runs = [self._run(base.finer(factor, factor)) for factor in factors]
            factor = factors[self._first_faithful(runs)]
            domain = max(domain, self._domain_error(base.finer(factor, factor)))
        except TooLarge as error:
            raise _refusal(error) from None
        best = self._estimate(base, runs, factors, domain)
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

    def _estimate(
        self, base: Resolution, runs: list[Run], rungs: list[float], domain: float
    ) -> Estimate:
        samples = [self._sample(run) for run in runs]
        misalignment = self._misalignment(base, runs, rungs)
        # Changes that alignment explains are no sign of slow convergence.
        noise = max(runs[-1].error, misalignment / _ALIGNMENT)
        # Runs that miss a layer tend to the value of a hard barrier, which is another limit.
        removable = self.orders if self.layout.resolves_layers(runs[-_SHOWING]) else [()]
        limits = (limit(samples, rungs, orders, noise) for orders in removable)
        found = min(limits, key=lambda found: found.error)
        terms = tuple((float(w), run) for w, run in zip(found.weights, runs, strict=True) if w)
        # Each run may be off by its tolerance twice: in its iterations and in its control search.
        iteration = 2 * sum(abs(weight) * run.error for weight, run in terms)
        errors = {"mesh": found.error, "domain": domain, "iteration": iteration}
        if misalignment:
            errors["alignment"] = misalignment * float(
                np.abs(found.weights * rungs[-1] / np.array(rungs)).max()
            )
        return Estimate(terms, errors, self.layout.core)

    def _misalignment(self, base: Resolution, runs: list[Run], rungs: list[float]) -> float:
        """The finest run's error from where a breakpoint or a free boundary falls in its cell.

        Nested meshes may all make the same one. It is measured by shifting the second finest, and
        is not trusted to fall faster than at first order.
        """
        if not self.layout.survey.breakpoints.matter:
            return 0.0
        if (known := self.layout.misalignment(runs[-1])) is not None:
            return known
        level = base.finer(rungs[-2], rungs[-2])
        samples = [self._values(replace(level, shift=shift)) for shift in (0.0, *SHIFTS)]
        return float(_ALIGNMENT * np.ptp(samples, axis=0).max() * rungs[-2] / rungs[-1])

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
        free = self.layout.problem.obstacle is not None and not len(self.layout.peaks)
        reach = (_REACH_IRREGULAR if free else _REACH) * self.tol
        for _ in range(12):
            changes = np.array([self._change(level, level.finer(axis, 1)) for axis in doublings])
            if free:  # nested meshes may agree by accident
                changes = np.maximum(changes, self._change(level, replace(level, shift=SHIFTS[0])))
            space, time = changes.sum(), self._change(level, level.finer(1, 2))
            resolved = max(space, time) < np.abs(self._samples[level]).max() / 10
            if max(space, time) < reach or (resolved and time / 3 < space < 12 * time):
                break
            axes = np.where(changes >= changes.max() / 8, 2, 1)
            finer = level.finer(1, 2) if space < time else level.finer(axes, 1)
            if not self.layout.affords(finer.finer(self._ladder, self._ladder)):
                break
            level = finer
        return level

    def _change(self, first: Resolution, second: Resolution) -> float:
        return float(np.abs(self._values(first) - self._values(second)).max())

    def _values(self, level: Resolution) -> Array:
        if level not in self._samples:
            self._run(level)
        return self._samples[level]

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
