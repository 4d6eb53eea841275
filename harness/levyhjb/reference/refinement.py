"""The runs that lead to a tolerance: choose a domain, balance mesh and step, then halve both."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from levyhjb.model.arrays import Array
from levyhjb.model.errors import AccuracyError, InputError
from levyhjb.model.problem import Problem
from levyhjb.reference.extrapolation import LEVELS, limit
from levyhjb.reference.march import BASE, Run, march, periods
from levyhjb.reference.mesh import Mesh
from levyhjb.reference.policy import Equation
from levyhjb.reference.search import Player, continuous, joint_lattice, players
from levyhjb.reference.stencil import Generator
from levyhjb.reference.survey import survey

BUDGET = 1e8  # the work of one run: nodes × steps × a weight for controls and marks
ENTRIES = 3e7  # the numbers in one run's largest table
_FIRST_NODES = 2000
_LADDER = 2 ** (LEVELS - 1)  # the least refinement from the first run to the last

Build = Callable[[Generator, tuple[Player, ...]], Equation]


class _TooLarge(Exception):
    """A run would exceed the budget."""


@dataclass(frozen=True)
class Resolution:
    margin: float  # between the states that matter and each end of the mesh
    spacing: float
    steps: int

    def finer(self, space: float, time: float) -> "Resolution":
        return Resolution(self.margin, self.spacing / space, ceil(self.steps * time - 1e-9))


def _patient(level: Resolution) -> Resolution:
    """Enough steps to try a domain: a few long implicit ones have fatter tails than the process."""
    return replace(level, steps=max(level.steps, 4 * BASE))


@dataclass(frozen=True, eq=False)
class Estimate:
    """A weighted sum of runs, the finest last, and its errors by source."""

    terms: tuple[tuple[float, Run], ...]
    errors: dict[str, float]
    shortfall: str = ""  # why refinement stopped early

    @property
    def error(self) -> float:
        return sum(self.errors.values())

    @property
    def finest(self) -> Run:
        return self.terms[-1][1]

    def sample(self, times: Array, x: Array) -> Array:
        return np.sum([weight * run.sample(times, x) for weight, run in self.terms], axis=0)


class Refinement:
    """Solves back to the earliest of `times`, and measures errors at those and around `at`."""

    def __init__(
        self, problem: Problem, build: Build, at: Array, times: Array, tol: float, budget: float
    ) -> None:
        self.problem, self.build, self.times = problem, build, times
        self.tol, self.budget = tol, budget
        self.survey = found = survey(problem, at, float(times.min()))
        # Neighbours keep an error that changes sign at a lone point from looking small.
        self.watched = np.append(at, [at.min() - found.spread / 8, at.max() + found.spread / 8])
        self.core = float(at.min() - found.spread / 4), float(at.max() + found.spread / 4)
        margin = 3 * found.spread + found.travel
        spacing = max(found.spacing, (self.core[1] - self.core[0] + 2 * margin) / _FIRST_NODES)
        self.first = Resolution(max(margin, 8 * spacing), spacing, found.steps)
        self.anchor = float(at[0])  # a node of every mesh
        rough = self._mesh(self.first).roughest()
        self.anchor = self.anchor if rough is None else rough
        index = max([0.0, *(table.index for table in found.tables)])
        self.orders = 2.0, (min(4 - index, 3.0) if index < 1.9 else 3.0)
        self._samples: dict[Resolution, Array] = {}

    def to_tolerance(self) -> Estimate:
        runs: list[Run] = []
        best, reason = None, ""
        try:
            level, domain = self._domain(self.first)
            ladder, checked = [self._balanced(level)], level
            while True:
                runs.append(self._run(ladder[-1]))
                if len(runs) >= LEVELS:
                    best = self._estimate(runs, domain)
                    # A domain tried on a mesh too coarse to see the solution has not been tried.
                    trial = ladder[self._first_faithful(runs)]
                    if trial.spacing < checked.spacing:
                        best = self._estimate(runs, np.inf)
                        checked, domain = self._domain(_patient(trial))
                        if checked.margin > trial.margin:
                            runs, ladder = [], [replace(ladder[0], margin=checked.margin)]
                            continue
                        best = self._estimate(runs, domain)
                    if best.error <= self.tol:
                        break
                    if self.tol < best.error - best.errors["mesh"] > best.errors["mesh"]:
                        reason = "a wider domain is past the budget, or rounding is in the way"
                        break
                ladder.append(ladder[-1].finer(2, 2))
        except (_TooLarge, AccuracyError) as error:
            if best is None and not runs:
                raise self._refusal(error) from None
            reason = str(error)
        return replace(best or Estimate(((1.0, runs[-1]),), {"mesh": np.inf}), shortfall=reason)

    def with_steps(self, steps: int) -> Estimate:
        """One run, whose error is its distance from the limit of a ladder through it."""
        try:
            self._equation(self.first.finer(steps / self.first.steps, steps / self.first.steps))
            base, domain = self._domain(self.first)
            below = int(np.clip(np.log2(steps / base.steps), 0, LEVELS - 1))
            factors = [ceil(steps * 2.0 ** (k - below)) / base.steps for k in range(LEVELS)]
            runs = [self._run(base.finer(factor, factor)) for factor in factors]
            factor = factors[self._first_faithful(runs)]
            domain = max(domain, self._domain_error(base.finer(factor, factor)))
        except _TooLarge as error:
            raise self._refusal(error) from None
        best = self._estimate(runs, domain)
        gap = runs[below].sample(self.times, self.watched) - best.sample(self.times, self.watched)
        errors = best.errors | {"mesh": best.errors["mesh"] + float(np.abs(gap).max())}
        return Estimate(((1.0, runs[below]),), errors)

    def _first_faithful(self, runs: list[Run]) -> int:
        """The coarsest run that is within a quarter of the finest, or else the third finest."""
        samples = np.array([run.sample(self.times, self.watched).ravel() for run in runs])
        close = np.abs(samples - samples[-1]).max(axis=1) <= np.abs(samples[-1]).max() / 4
        return min(int(close.argmax()), len(runs) - 3)

    def _estimate(self, runs: list[Run], domain: float) -> Estimate:
        samples = [run.sample(self.times, self.watched) for run in runs]
        found = limit(samples, self.orders, runs[-1].error)
        terms = tuple((float(w), run) for w, run in zip(found.weights, runs, strict=True) if w)
        # Each run may be off by its tolerance twice: in its iterations and in its control search.
        iteration = 2 * sum(abs(weight) * run.error for weight, run in terms)
        return Estimate(terms, {"mesh": found.error, "domain": domain, "iteration": iteration})

    def _domain(self, level: Resolution) -> tuple[Resolution, float]:
        """Widen the margin until two further widenings change too little to matter."""
        best = level, self._domain_error(level)
        try:
            while best[1] > self.tol / 4:
                level = self._wider(level)
                self._equation(level.finer(_LADDER, _LADDER))
                best = level, self._domain_error(_patient(level))
        except _TooLarge:
            pass  # the error of the widest domain that fits is reported
        return best

    def _domain_error(self, level: Resolution) -> float:
        wider = self._wider(level)
        widest = replace(wider, margin=1.5 * wider.margin)
        return 2 * max(self._change(level, wider), self._change(level, widest))

    def _wider(self, level: Resolution) -> Resolution:
        negligible = 1e-3 * self.tol / (np.abs(self._mesh(level).start).max() + self.tol)
        return replace(level, margin=self.survey.wider(level.margin, negligible))

    def _balanced(self, level: Resolution) -> Resolution:
        """Refine the mesh or the step alone, until their errors are modest and comparable."""
        for _ in range(12):
            finer = level.finer(2, 1), level.finer(1, 2)
            space, time = (self._change(level, other) for other in finer)
            resolved = max(space, time) < np.abs(self._samples[level]).max() / 10
            if max(space, time) < 50 * self.tol or (resolved and time / 3 < space < 12 * time):
                break
            try:
                self._equation(finer[space < time].finer(_LADDER, _LADDER))
            except _TooLarge:
                break
            level = finer[space < time]
        return level

    def _change(self, first: Resolution, second: Resolution) -> float:
        for level in (first, second):
            if level not in self._samples:
                self._samples[level] = self._run(level).sample(self.times, self.watched)
        return float(np.abs(self._samples[first] - self._samples[second]).max())

    def _run(self, level: Resolution) -> Run:
        schedule = periods(self.survey.breaks, level.steps)
        return march(self._equation(level), schedule, self.times, self.tol / 50)

    def _mesh(self, level: Resolution) -> Mesh:
        """The ends lie on nodes of the first mesh, so that refinement does not move them."""
        unit = max(self.first.spacing, level.spacing)
        low = unit * np.floor((self.core[0] - level.margin - self.anchor) / unit)
        high = unit * np.ceil((self.core[1] + level.margin - self.anchor) / unit)
        first, last = round(low / level.spacing) + 1, round(high / level.spacing)
        start, terminal = self.anchor + first * level.spacing, self.problem.coefficients.terminal
        size = max(last - first, 6)
        return Mesh(start, level.spacing, size, self.core, terminal)

    def _equation(self, level: Resolution) -> Equation:
        """The discrete equation, once its size is known to be within the budget."""
        mesh, refinement = self._mesh(level), max(level.steps / BASE, 1)
        game = players(self.problem, refinement)
        controls = len(joint_lattice(game))
        steps = sum(period.steps for period in periods(self.survey.breaks, level.steps))
        searches = 3 ** len(game) if continuous(self.problem) else 1

        def check(marks: int) -> None:
            entries = mesh.size * max(100, controls * (4 + 4 * marks))
            work = mesh.size * steps * searches * (1 + controls / 4) * (1 + marks / 10)
            if entries > ENTRIES or work > self.budget:
                raise _TooLarge(
                    f"a run with {mesh.size:,} nodes and {steps:,} steps needs work {work:.2g} and "
                    f"{entries:.2g} numbers, against budget={self.budget:.2g} and {ENTRIES:.2g}"
                )

        check(0)
        generator = Generator(self.problem, mesh, self.survey.tables, refinement)
        check(generator.gathered)
        return self.build(generator, game)

    @staticmethod
    def _refusal(error: Exception) -> Exception:
        if isinstance(error, AccuracyError):
            return error
        return InputError(
            f"The job is too large for finite differences: {error}. Ask for fewer steps, states "
            "or controls, or raise the budget."
        )
