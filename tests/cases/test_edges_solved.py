"""`solve` meets the references of the cases with edges or an infinite horizon."""

import numpy as np
import pytest

from levyhjb import load_case, solve
from levyhjb.model.problem import is_plain
from levyhjb.verification.catalogue import Selection, families
from library_draws import INTERVENTIONS

CHOSEN = [
    *(
        Selection(name)
        for name in families()
        if name not in INTERVENTIONS and not is_plain(problem := load_case(name).problem)
        if problem.dimension <= 3
    ),
    Selection("barrier-option", {"direction": "up", "barrier": 130.0, "rebate": 2.0}),
    Selection("consumption-with-jumps", {"consumption": "share"}),
    Selection("heston-barrier", {"double": True}),
    Selection("kou-passage", {"drift": -0.1}),
    Selection("kou-queue", {"average": True}),
    Selection("stable-exit", {"dim": 2}),
    Selection("stable-exit", {"dim": 3}),
]
QUICK = ("barrier-option", "kou-double-barrier", "kou-passage", "kou-queue", "ruin-penalty")


@pytest.mark.parametrize(
    "chosen",
    [
        pytest.param(
            own, id=" ".join(own.words), marks=[pytest.mark.slow] * (own.name not in QUICK)
        )
        for own in CHOSEN
    ],
)
def test_a_case_is_solved_to_its_reference(chosen):
    case = chosen.build()
    values, doubt = case.reference(0, case.point[None])
    share = {1: 1e-3 if chosen.name == "stable-exit" else 1e-4, 2: 1e-3, 3: 1e-2}
    tol = share[case.problem.dimension] * abs(values.item())
    solution = solve(case.problem, case.at, tol=tol)
    assert abs(solution.value - values.item()) + doubt <= solution.error <= tol
    if case.control:
        control = np.ravel(solution.control(0, case.point))
        assert control == pytest.approx(case.control(), rel=0.01)
