"""Refine whichever source of error is the largest, until their sum is small enough.

The step's error comes from a ladder of runs whose steps halve. Every other source is measured by
changing it alone and seeing how far the result moves.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from levyhjb.diagnostics.breakpoints import SHIFTS
from levyhjb.engines.grid.features import hidden_detail
from levyhjb.engines.grid.field import GridField
from levyhjb.engines.grid.layout import Layout, Resolution, TooLargeError
from levyhjb.engines.grid.run import Run, UnstableError
from levyhjb.engines.grid.steppers import Scheme, Stepper, make_stepper
from levyhjb.model.arrays import Array
from levyhjb.scheme.survey import Survey
from levyhjb.solver.choice import dynamics_are_uniform
from levyhjb.solver.cores import available_cores
from levyhjb.solver.extrapolation import extrapolate

MOST_STEPS = 2**17
BUDGET = 6e10  # units of work: about a minute
_CHEAP = 1e8

# The error of a source is taken as this multiple of the change that refining it makes.
_SAFETY = {"mesh": 1.5, "domain": 3.0, "quadrature": 3.0, "control": 2.0, "cutoff": 2.0}
_UNPROVEN = 3.0  # on the step's error, where the scheme is not monotone and may settle late
# States are watched at so many distances from the target, which halve from a quarter of a move.
# Within one step's travel of an exercise boundary or a breakpoint, levels can rest on a false
# limit. With distances down to the shortest step's travel, some state is just leaving it.
_PROBES, _PROBES_IF_ROUGH = 2, 8

Progress = Callable[[str], None]
Goal = Callable[[Array], float]  # maps the values found to the error allowed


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
    """Runs of one scheme on one problem, judged at the targets and the given times.

    No run is made twice.
    """

    def __init__(
        self,
        survey: Survey,
        scheme: Scheme,
        progress: Progress | None = None,
        times: Sequence[float] = (0.0,),
    ) -> None:
        self.survey, self.scheme, self.progress, self.times = survey, scheme, progress, times
        self.work = 0.0
        # A few long steps, with coefficients frozen at their start, never get as far as paths do.
        self._tied_to_step = set() if dynamics_are_uniform(survey.problem) else {"domain"}
        # A step that straddles a jump of the volatility errs by as much as it travels.
        self._order = 0.5 if survey.breakpoints.in_diffusion else 1.0
        # States beside the target keep an error that vanishes there by chance from going unseen.
        distances = 0.5 ** np.arange(_PROBES_IF_ROUGH if survey.breakpoints.matter else _PROBES)
        nearby = np.multiply.outer([*-distances, *distances[::-1]], np.diag(survey.length / 4))
        self._probes = np.concatenate([survey.targets, *(survey.targets[0] + nearby)])
        self._emphasis = np.where(np.arange(len(self._probes)) < len(survey.targets), 1, 0.5)
        halvings, self._fewest = hidden_detail(survey)
        self._layout = lru_cache(6)(lambda r: Layout(survey, r, halvings, available_cores()))
        sizes = (term.size for term in survey.problem.coefficients.jumps)
        light = survey.problem.dimension == 1 and not any("x" in size.uses for size in sizes)
        self._steppers = lru_cache(4 if light else 1)(make_stepper)
        self._refined: dict[str, float] = {}  # the source last refined, with its error before
        self._least: dict[Resolution, int] = {}
        self._results: dict[tuple[Resolution, int], Array] = {}
        self._runs: dict[tuple[Resolution, int], Run] = {}

    def stepper(self, resolution: Resolution, steps: int) -> Stepper:
        layout = self._layout(resolution)
        cutoffs = layout.cutoffs(self.scheme, self.survey.problem.horizon / steps)
        return self._steppers(layout, self.scheme, cutoffs)

    def instability(self, resolution: Resolution, steps: int, margin: float = 1.0) -> str:
        """The condition for stability that this many steps break, if any."""
        stepper, h = self.stepper(resolution, steps), self.survey.problem.horizon / steps
        broken = (stepper.instability(t, h, margin) for t in self.survey.clock.samples)
        return next(filter(None, broken), "")

    def least_steps(self, resolution: Resolution) -> int:
        """The fewest steps that are stable and follow the data, in doublings of the clock's."""
        key = replace(resolution, mesh=-1, quadrature=0, control=0)
        if key not in self._least:
            steps = self.survey.clock.least_steps
            stepper = self.stepper(key, max(steps, self._fewest))
            fewest = max(self._fewest, *map(stepper.fewest_steps, self.survey.clock.samples))
            while steps < fewest or (steps <= MOST_STEPS and self.instability(key, steps)):
                steps *= 2
            self._least[key] = steps
        return self._least[key]

    def to_tolerance(self, goal: Goal, budget: float = BUDGET) -> Estimate:
        """Extrapolate to the equation's solution."""

        def estimates() -> Iterator[Estimate]:
            resolution, least, top = Resolution(), 0, 0
            settled: dict[str, float] = {}
            while True:
                least = max(least, self.least_steps(resolution))
                try:
                    top = max(top, 4 * least)
                    if top < 8 * least and not self._is_exact(resolution, least, goal):
                        top *= 2
                    ladder = [top >> k for k in range(4, -1, -1) if top >> k >= least]
                    estimate = self._extrapolated(resolution, ladder, settled)
                except UnstableError:
                    if least >= 64 * self.least_steps(resolution):
                        raise
                    least *= 4
                    continue
                yield estimate
                allowed = goal(estimate.values)
                settled = self._settled(estimate, allowed)
                for source, levels in self._to_refine(estimate, allowed).items():
                    if source == "step":
                        top <<= levels
                    else:
                        resolution = resolution.refined(source, levels)

        return self._until(estimates(), goal, budget)

    def at_steps(self, steps: int, allowed: float, start: Resolution | None = None) -> Estimate:
        """The scheme's own result for a step count, with all other errors below `allowed`."""

        def estimates() -> Iterator[Estimate]:
            resolution = start or Resolution(cutoff=None)
            settled: dict[str, float] = {}
            while True:
                yield (estimate := self._combined(resolution, [steps], np.ones(1), settled))
                settled = self._settled(estimate, allowed)
                for source, levels in self._to_refine(estimate, allowed).items():
                    resolution = resolution.refined(source, levels)

        return self._until(estimates(), lambda values: allowed, self.work + BUDGET / 2)

    def run(self, resolution: Resolution, steps: int) -> Run:
        """A run that is kept, until one at another resolution is asked for."""
        key = resolution, steps
        if key not in self._runs:
            self._runs = {k: run for k, run in self._runs.items() if k[0] == resolution}
            self._runs[key] = self._march(resolution, steps)
        return self._runs[key]

    def _until(self, estimates: Iterator[Estimate], goal: Goal, budget: float) -> Estimate:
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

    def _to_refine(self, estimate: Estimate, allowed: float) -> dict[str, int]:
        """The largest source and, where runs are cheap, the others that must be refined anyway."""
        errors, largest = estimate.errors, _largest(estimate)
        # The others are measured on a coarser mesh. One that ignores refinement may be its echo.
        before, self._refined = self._refined, {largest: errors[largest]}
        if largest != "step" and errors[largest] > 0.9 * before.get(largest, np.inf):
            self._refined = {}
            return {"mesh": 1}
        if estimate.finest.work > _CHEAP:
            return {largest: 1}
        least = max(allowed / 2, errors[largest] / 8)  # below that it may be the largest one's echo
        chosen = {s: 1 for s, error in errors.items() if error > least and s != "rounding"}
        if self.survey.problem.dimension == 1 and estimate.finest.work < _CHEAP / 20:
            # At second order one level gains a factor of four, which would not be enough.
            chosen |= {s: 2 for s in chosen.keys() & {"mesh", "step"} if errors[s] > 8 * allowed}
        return chosen or {largest: 1}

    def _settled(self, estimate: Estimate, allowed: float) -> dict[str, float]:
        """The sources so far below the tolerance that they need not be measured again."""
        fixed = _SAFETY.keys() - {"mesh", *self._tied_to_step}
        return {s: e for s, e in estimate.errors.items() if s in fixed and e < allowed / 1000}

    def _is_exact(self, resolution: Resolution, steps: int, goal: Goal) -> bool:
        """Whether the step hardly matters, so that a fourth level would have nothing to add."""
        ladder = [self.run(resolution, steps << k).steps for k in range(3)]
        values = self._values(resolution, ladder)
        return bool(
            np.ptp(values, axis=0).max() < goal(values[-1, : len(self.survey.targets)]) / 1000
        )

    def _extrapolated(
        self, resolution: Resolution, ladder: list[int], known: dict[str, float]
    ) -> Estimate:
        runs = [self.run(resolution, steps) for steps in ladder]
        # Steps too long for a huge discount tend to the value of a hard barrier, another limit.
        resolved = self.survey.breakpoints.killing * self.survey.problem.horizon <= ladder[-3]
        noise = self._rounding(resolution, runs[-1])
        limit = extrapolate(self._values(resolution, ladder), noise, self._order, resolved)
        return self._combined(
            resolution,
            ladder[-max(3, len(limit.weights)) :],
            limit.weights,
            {"step": limit.error * (1 if runs[-1].certified else _UNPROVEN), **known},
        )

    def _combined(
        self, resolution: Resolution, ladder: list[int], weights: Array, errors: dict[str, float]
    ) -> Estimate:
        def change(one: Resolution, other: Resolution, steps: list[int]) -> float:
            moved = weights @ (self._values(one, steps) - self._values(other, steps))
            return float(np.abs(moved).max())

        def brief(*resolutions: Resolution) -> list[int]:
            """Far fewer steps, for a source of error that depends little on the step."""
            first = max(*map(self.least_steps, resolutions), ladder[0] // 8, min(ladder[0] // 4, 8))
            first = first if "step" in errors else min(first, ladder[0])
            return [first << k for k in range(len(ladder))]

        runs = [self.run(resolution, steps) for steps in ladder]
        ladder = ladder[-len(weights) :]
        coarse = resolution.refined("mesh", -1)
        # Nested lattices may make one and the same error at a breakpoint, at a free boundary, or
        # where a control switches. The last is a kink of the Hamiltonian, sampled at the nodes.
        changes = [change(resolution, coarse, ladder)]
        shifted = [replace(coarse, shift=shift) for shift in SHIFTS]
        if self.survey.breakpoints.matter:
            changes += [change(resolution, other, ladder) for other in shifted]
        elif not self.survey.problem.coefficients.linear:
            changes += [change(coarse, other, brief(coarse)) for other in shifted]
        errors["mesh"] = _SAFETY["mesh"] * max(changes)
        for source in [s for s in self._sources(resolution) if s not in errors]:
            finer = coarse.refined(source)
            steps = brief(coarse, finer)
            steps = max(steps, ladder) if source in self._tied_to_step else steps
            errors[source] = _SAFETY[source] * change(coarse, finer, steps)
        errors["rounding"] = float(np.abs(weights).sum()) * self._rounding(resolution, runs[-1])
        values = weights @ self._values(resolution, ladder)
        return Estimate(values[: len(self.survey.targets)], errors, GridField(runs, weights))

    def _rounding(self, resolution: Resolution, run: Run) -> float:
        """Each step rounds at the size of the largest value transformed; quadratures near 1e-11."""
        size = np.abs(self._results[resolution, run.steps]).max()
        return float(4e-16 * (run.steps + 8) * run.peak + 3e-11 * size)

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
        if steps > MOST_STEPS:
            raise TooLargeError(f"It would take over {MOST_STEPS:,} steps, which is the limit.")
        layout = self._layout(resolution)
        if self.progress:
            self.progress(f"{steps:,} steps on {layout.lattice.size:,} nodes")
        run = Run(partial(self.stepper, resolution, steps), steps, self.times)
        self.work += run.work
        values = [layout.exterior.evaluate(run.at(t).values, self._probes) for t in self.times]
        self._results[resolution, steps] = (self._emphasis * values).ravel()
        return run


def _largest(estimate: Estimate) -> str:
    sources = [source for source in estimate.errors if source != "rounding"]
    return max(sources, key=estimate.errors.__getitem__)
