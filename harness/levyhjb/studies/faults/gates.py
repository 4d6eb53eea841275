"""Quick gates: small studies at a fixed resolution, and solves whose answer is known."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from levyhjb.scheme.fahim import Fahim
from levyhjb.studies.catalogue import load_case
from levyhjb.studies.claims.bench import Bench, doublings
from levyhjb.studies.coverage import attempt
from levyhjb.studies.verdict import Samples, judge


@dataclass(frozen=True)
class Rate:
    """Four levels of Fahim's scheme on a case, with the largest error that the finest may have."""

    case: str
    error: float
    changes: Mapping[str, Any] = field(default_factory=dict)
    steps: int = 16  # of the coarsest of four levels
    mesh: int = 0

    def __str__(self) -> str:
        return self.case + "".join(f", {key} = {value}" for key, value in self.changes.items())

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


@dataclass(frozen=True)
class Answer:
    """A solve of a generated problem at `slack` times its tolerance, whose estimate must hold."""

    seed: int
    method: str
    slack: float = 1.0

    def __str__(self) -> str:
        return f"generated problem {self.seed} by {self.method}"

    def objection(self) -> str:
        row = attempt(self.seed, self.method, self.slack)
        return "refused" if row["refused"] else "short" if row["error"] > row["estimate"] else ""


Gate = Rate | Answer

_FAHIM: dict[str, Gate] = {
    "Kou": Rate("kou-option", 1e-3, mesh=1),
    "portfolio": Rate("merton-portfolio", 1e-5, steps=8),
    "skewed": Rate("stable-bellman", 1e-2, {"alpha": 1.5, "skew": 0.8}, steps=32),
    "ripple": Rate("bounded-smooth", 1e-2, {"ripple": 0.3}),
    "game": Rate("isaacs-smooth", 1e-2),
    "plane": Rate("bounded-plane", 1e-2, steps=4, mesh=-1),
}

_DIFFERENCES = "finite-difference"
GATES: dict[str, dict[str, Gate]] = {
    "Fahim's scheme": _FAHIM,
    "the policy scheme": {
        "intensity": Answer(237, "policy"),
        "sinh": Answer(224, "policy", 10),
        "steering": Answer(221, "policy"),
    },
    "finite differences": {
        "jumps": Answer(40, _DIFFERENCES),
        "perpetual": Answer(22, _DIFFERENCES),
        "basket": Answer(31, _DIFFERENCES, 10),
    },
    "Monte Carlo": {"few paths": Answer(40, "montecarlo")},
    "the error estimate": {
        "step": Answer(42, _DIFFERENCES),
        "running": Answer(25, _DIFFERENCES),
        "free boundary": Answer(734, _DIFFERENCES, 10),
        "wide": Answer(1281, "policy", 10),
        "bang-bang": Answer(220, "policy"),
    },
}
