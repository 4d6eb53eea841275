"""The Monte Carlo engine's bar holds on the cases with jumps that reduce to nothing smaller."""

import pytest

from levyhjb import load_case, solve
from levyhjb.model.errors import best_effort

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "share"),
    [
        ("max-call-crashes", 0.003),
        ("butterfly-product", 0.01),
        ("nearest-site", 0.03),
        ("worst-of-digital", 0.1),
    ],
)
def test_the_value_is_near_and_its_bar_holds(name, share):
    """A solve that gives up still owes an honest bar."""
    case = load_case(name)
    values, doubt = case.reference(0, case.point[None], 1e-4)
    solution, _ = best_effort(lambda: solve(case.problem, case.at))
    assert abs(solution.value - values.item()) <= min(solution.error + doubt, share * values.item())
