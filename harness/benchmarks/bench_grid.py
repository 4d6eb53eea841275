"""Time, peak memory and accuracy of each scheme on the grid."""

from typing import ClassVar

from levyhjb import load_case, solve
from levyhjb.verify import converge


class Solve:
    params: ClassVar = [
        ["merton-option", "uncertain-butterfly", "merton-portfolio", "jumps-plane"],
        ["fahim", "policy", "finite-difference"],
    ]
    param_names: ClassVar = ["case", "scheme"]

    def time_to_tolerance(self, name: str, scheme: str) -> None:
        self._value(name, scheme)

    def peakmem_to_tolerance(self, name: str, scheme: str) -> None:
        self._value(name, scheme)

    def track_error(self, name: str, scheme: str) -> float:
        """Floored, since a ratio of two rounding errors would be flagged as a change."""
        case = load_case(name)
        assert case.reference is not None
        exact = case.reference(0.0, case.point[None], 2e-6)[0].item()
        return max(abs(self._value(name, scheme) - exact), 1e-8)

    def _value(self, name: str, scheme: str) -> float:
        case = load_case(name)
        return solve(case.problem, case.at, tol=1e-4, scheme=scheme).value


class Order:
    params: ClassVar = [["uncertain-butterfly", "cgmy-portfolio"]]
    param_names: ClassVar = ["case"]

    def track_distance_from_order_one(self, name: str) -> float:
        order = converge(name, steps=[16, 32, 64]).order
        assert order is not None
        return max(abs(order - 1), 1e-3)
