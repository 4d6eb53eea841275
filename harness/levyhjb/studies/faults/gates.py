"""Quick gates: small studies at a fixed resolution, each with the largest error that it allows."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from levyhjb.scheme.fahim import Fahim
from levyhjb.studies.catalogue import load_case
from levyhjb.studies.claims.bench import Bench, doublings
from levyhjb.studies.verdict import Samples, judge


@dataclass(frozen=True)
class Gate:
    case: str
    error: float
    changes: Mapping[str, Any] = field(default_factory=dict)
    steps: int = 16  # of the coarsest of four levels
    mesh: int = 0

    def objection(self) -> str:
        """Why the solver does not pass, or nothing if it does."""
        bench, steps = (
            Bench(load_case(self.case, **self.changes), self.mesh),
            doublings(self.steps, 4),
        )
        values = np.array([bench.values(bench.run(Fahim(), count)).ravel() for count in steps])
        (exact, doubt), h = bench.reference, bench.case.problem.horizon / np.array(steps)
        study = judge(Samples(h, values), exact.ravel(), doubt, bench.case.order)
        if study.verdict != "pass":
            return study.verdict
        return "error" if study.levels.sup_error.iloc[-1] > self.error else ""


GATES = {
    "Kou": Gate("kou-option", 1e-3, mesh=1),
    "portfolio": Gate("merton-portfolio", 1e-5, steps=8),
    "skewed": Gate("stable-bellman", 1e-2, {"alpha": 1.5, "skew": 0.8}, steps=32),
    "ripple": Gate("bounded-smooth", 1e-2, {"ripple": 0.3}),
    "game": Gate("isaacs-smooth", 1e-2),
    "plane": Gate("bounded-plane", 1e-2, steps=4, mesh=-1),
}
