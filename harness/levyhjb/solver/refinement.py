"""Refine whichever source of error is the largest, until their sum is small enough.

The step's error comes from a ladder of runs whose steps halve. Every other source is measured by
changing it alone and seeing how far the result moves.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from levyhjb.engines.grid.field import GridField
from levyhjb.engines.grid.layout import Layout, Resolution, TooLargeError
from levyhjb.engines.grid.run import Run, UnstableError, least_steps
from levyhjb.model.arrays import Array
from levyhjb.scheme.fahim import Fahim
from levyhjb.scheme.survey import Survey
from levyhjb.solver.extrapolation import extrapolate

MOST_STEPS = 2**17
BUDGET = 6e10  # units of work: about a minute

# The error of a source is taken as this multiple of the change that refining it makes.
_SAFETY = {"mesh": 1.5, "domain": 3.0, "quadrature": 3.0, "control": 2.0, "cutoff": 2.0}

Progress = Callable[[str], None]


@dataclass(frozen=True, eq=False)
class Estimate:
    """Values at the survey's targets, with their error by source."""

    values: Array
    errors: dict[str, float]
    field: GridField
    shortfall: str = ""  # why refinement stopped before it reached its goal

    @property
    def error(self) -> float:
        return sum(self.errors.values())

    @property
    def finest(self) -> Run:
        return self.field.runs[-1]


class Refinement:
    """Runs of one scheme on one problem. None is made twice."""

    def __init__(self, survey: Survey, scheme: Fahim, progress: Progress | None = None) -> None:
        self.survey, self.scheme, self.progress = survey, scheme, progress
        self.work = 0.0
        nearby = np.multiply.outer([-1, -0.5, 0.5, 1], np.diag(survey.length / 4))
        self._probes = np.concatenate([survey.targets, *(survey.targets[0] + nearby)])
        self._layout = lru_cache(8)(lambda resolution: Layout(survey, resolution))
        self._least = cache(lambda resolution: least_steps(self._layout(resolution), scheme))
        self._results: dict[tuple[Resolution, int], Array] = {}
        self._runs: dict[tuple[Resolution, int], Run] = {}

    def to_tolerance(self, goal: Callable[[Array], float], budget: float = BUDGET) -> Estimate:
        """Extrapolate to the equation's solution. `goal` maps values to the error allowed."""

        def estimates() -> Iterator[Estimate]:
            resolution, least, top = Resolution(), 0, 0
            while True:
                least = max(least, self._least(resolution.refined("mesh", -1)))
                top = max(top, 8 * least)
                if top > MOST_STEPS:
                    raise TooLargeError(f"It would take over {MOST_STEPS:,} steps, the limit.")
                try:
                    ladder = [top >> k for k in range(5, -1, -1) if top >> k >= least]
                    estimate = self._extrapolated(resolution, ladder)
                except UnstableError:
                    if least >= 256 * self._least(resolution.refined("mesh", -1)):
                        raise
                    least *= 4
                    continue
                yield estimate
                if (source := _largest(estimate)) == "step":
                    top *= 2
                else:
                    resolution = resolution.refined(source)

        return self._until(estimates(), goal, budget)

    def at_steps(self, steps: int, allowed: float, start: Resolution | None = None) -> Estimate:
        """The scheme's own result for a step count, with all other errors below `allowed`."""

        def estimates() -> Iterator[Estimate]:
            resolution = start or Resolution(cutoff=None)
            while True:
                yield (estimate := self._combined(resolution, [steps], np.ones(1), {}))
                resolution = resolution.refined(_largest(estimate))

        return self._until(estimates(), lambda values: allowed, self.work + BUDGET)

    def run(self, resolution: Resolution, steps: int) -> Run:
        """A run that is kept, until one at another resolution is asked for."""
        key = resolution, steps
        if key not in self._runs:
            self._runs = {k: run for k, run in self._runs.items() if k[0] == resolution}
            self._runs[key] = self._march(resolution, steps)
        return self._runs[key]

    def _until(
        self, estimates: Iterator[Estimate], goal: Callable[[Array], float], budget: float
    ) -> Estimate:
        best = latest = next(estimates)
        spent, reason = self.work, ""
        while not reason:
            if latest.error <= goal(latest.values):
                return latest
            if latest.errors["rounding"] >= latest.error / 3:
                reason = "Rounding errors allow no more."
            elif self.work + 2 * spent > budget:
                reason = (
                    f"The limit on work was reached, with most error in the {_largest(latest)}."
                )
            else:
                before = self.work
                try:
                    latest = next(estimates)
                except TooLargeError as error:
                    reason = str(error)
                spent = self.work - before
                # An earlier estimate that a later one contradicts was too hopeful.
                moved = np.abs(latest.values - best.values).max()
                best = latest if latest.error < best.error or moved > best.error else best
        return Estimate(best.values, best.errors, best.field, reason)

    def _extrapolated(self, resolution: Resolution, ladder: list[int]) -> Estimate:
        runs = [self.run(resolution, steps) for steps in ladder]
        limit = extrapolate(self._values(resolution, ladder), _rounding(runs[-1]))
        used = ladder[-len(limit.weights) :]
        return self._combined(resolution, used, limit.weights, {"step": limit.error})

    def _combined(
        self, resolution: Resolution, ladder: list[int], weights: Array, errors: dict[str, float]
    ) -> Estimate:
        def change(one: Resolution, other: Resolution, steps: list[int]) -> float:
            moved = weights @ (self._values(one, steps) - self._values(other, steps))
            return float(np.abs(moved).max())

        runs = [self.run(resolution, steps) for steps in ladder]
        coarse = resolution.refined("mesh", -1)
        errors["mesh"] = _SAFETY["mesh"] * change(resolution, coarse, ladder)
        for source in self._sources(resolution):
            # These depend little on the step, so they are measured with far fewer steps.
            finer = coarse.refined(source)
            least = max(self._least(coarse), self._least(finer))
            first = max(least, ladder[0] // 8) if "step" in errors else max(ladder[0] // 4, 1)
            first = first if first >= least else ladder[0]
            if first << len(ladder) > 2 * MOST_STEPS:
                raise TooLargeError(f"It would take over {MOST_STEPS:,} steps, the limit.")
            steps = [first << k for k in range(len(ladder))]
            errors[source] = _SAFETY[source] * change(coarse, finer, steps)
        errors["rounding"] = float(np.abs(weights).sum()) * _rounding(runs[-1])
        values = weights @ self._values(resolution, ladder)
        return Estimate(values[: len(self.survey.targets)], errors, GridField(runs, weights))

    def _sources(self, resolution: Resolution) -> list[str]:
        jumps = self.survey.problem.coefficients.jumps
        present = {
            "domain": True,
            "quadrature": bool(jumps),
            "control": any(self._layout(resolution).controls.continuous),
            "cutoff": resolution.cutoff is not None and not all(j.measure.finite for j in jumps),
        }
        return [source for source, there in present.items() if there]

    def _values(self, resolution: Resolution, ladder: list[int]) -> Array:
        for steps in ladder:
            if (resolution, steps) not in self._results:
                self._march(resolution, steps)
        return np.array([self._results[resolution, steps] for steps in ladder])

    def _march(self, resolution: Resolution, steps: int) -> Run:
        layout = self._layout(resolution)
        if self.progress:
            self.progress(f"{steps:,} steps on {layout.lattice.size:,} nodes")
        run = Run(layout, self.scheme, steps)
        self.work += run.work
        values = run.slices[0].values
        self._results[resolution, steps] = layout.exterior.evaluate(values, self._probes)
        return run


def _largest(estimate: Estimate) -> str:
    sources = [source for source in estimate.errors if source != "rounding"]
    return max(sources, key=estimate.errors.__getitem__)


def _rounding(run: Run) -> float:
    """Each step rounds at the size of the largest value transformed, and quadratures near 1e-12."""
    values = run.layout.exterior.evaluate(run.slices[0].values, run.layout.survey.targets)
    return float(4e-16 * run.steps * run.peak + 3e-11 * np.abs(values).max())
