"""What the claims share: runs of the grid engine at a fixed resolution, and how they are judged."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from levyhjb.engines.grid.layout import Resolution
from levyhjb.engines.grid.run import Run
from levyhjb.engines.grid.steppers import FahimStepper
from levyhjb.model.arrays import Array
from levyhjb.scheme.fahim import Fahim
from levyhjb.scheme.survey import Survey
from levyhjb.solver.refinement import Refinement
from levyhjb.studies.case import Case
from levyhjb.studies.exhibit import Status
from levyhjb.studies.rates import fit_order

ABOVE_FLOOR = 10


@dataclass(frozen=True, eq=False)
class Bench:
    """A case, with the states and times at which its error is measured.

    By default the states lie evenly along a line through the case's region.
    """

    case: Case
    mesh: int = 0
    times: Sequence[float] = (0.0,)
    offsets: Array | None = None
    tol: float = 1e-6  # for a numerical reference
    domain: int = 0
    _refinements: dict[Fahim, Refinement] = field(default_factory=dict)

    @cached_property
    def states(self) -> Array:
        even = self.case.within * np.linspace(-1, 1, 33)
        offsets = even if self.offsets is None else self.offsets
        return self.case.point + np.append(0.0, offsets)[:, None]

    @cached_property
    def reference(self) -> tuple[Array, float]:
        assert self.case.reference is not None
        return self.case.reference(self.times, self.states, self.tol)

    @cached_property
    def survey(self) -> Survey:
        return Survey.of(self.case.problem, self.states)

    @property
    def resolution(self) -> Resolution:
        return Resolution(self.mesh, self.domain, cutoff=None)

    def refinement(self, scheme: Fahim) -> Refinement:
        """The last one is kept, with its runs."""
        if scheme not in self._refinements:
            self._refinements.clear()
            self._refinements[scheme] = Refinement(self.survey, scheme, times=self.times)
        return self._refinements[scheme]

    def run(self, scheme: Fahim, steps: int) -> Run:
        return self.refinement(scheme).run(self.resolution, steps)

    def stepper(self, scheme: Fahim, steps: int) -> FahimStepper:
        stepper = self.refinement(scheme).stepper(self.resolution, steps)
        assert isinstance(stepper, FahimStepper)
        return stepper

    def values(self, run: Run) -> Array:
        """(times, states), with NaN at times less than a step from the horizon."""
        last, evaluate = run.horizon * (1 - 0.99 / run.steps), run.layout.exterior.evaluate
        missing = np.full(len(self.states), np.nan)
        rows = [
            evaluate(run.at(t).values, self.states) if t < last else missing for t in self.times
        ]
        return np.array(rows)

    def levels(self, scheme: Fahim, steps: Sequence[int]) -> pd.DataFrame:
        """The largest error, and how far vʰ is `under` and `over` v, for each step count.

        The `floor` adds to the reference's error the change from refining the mesh, the domain and
        the quadrature. It is measured with the fewest steps, or the most if times near T count.
        """
        refinement, (exact, floor) = self.refinement(scheme), self.reference
        level = -1 if len(self.times) > 1 else 0
        finer = replace(self.resolution, mesh=self.mesh + 1, domain=self.domain + 1, quadrature=1)
        better = self.values(refinement.run(finer, steps[level]))
        runs = [refinement.run(self.resolution, count) for count in steps]
        errors = np.array([self.values(run) - exact for run in runs])
        moved = better - exact - errors[level]
        return pd.DataFrame(
            {
                "steps": steps,
                "h": self.case.problem.horizon / np.array(steps),
                "cutoff": [run.cutoff for run in runs],
                "error": np.nanmax(np.abs(errors), axis=(1, 2)),
                "under": np.maximum(np.nanmax(-errors, axis=(1, 2)), 0),
                "over": np.maximum(np.nanmax(errors, axis=(1, 2)), 0),
                "floor": floor + np.nanmax(np.abs(moved)),
            }
        )


def order(levels: pd.DataFrame, column: str = "error") -> float:
    """The order in h over the three finest levels, or NaN if they are not clear of the floor."""
    finest = levels.tail(3)
    if not (finest[column] > ABOVE_FLOOR * finest.get("floor", 0.0)).all():
        return np.nan
    return slope(finest.h, finest[column])


def slope(x: pd.Series, y: pd.Series) -> float:
    """The p in y ≈ C xᵖ."""
    return fit_order(np.asarray(x, dtype=float), np.asarray(y, dtype=float)).order


def doublings(first: int, count: int) -> list[int]:
    return [first << k for k in range(count)]


def status(holds: object, as_printed: object = True, *, clear: object = True) -> Status:
    """From whether the corrected statement `holds`, the printed one does, and both were `clear`."""
    if not clear:
        return "inconclusive"
    if not holds:
        return "fails"
    return "holds" if as_printed else "holds once corrected"
