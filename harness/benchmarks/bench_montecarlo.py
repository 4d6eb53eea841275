"""Time, peak memory and accuracy of the Monte Carlo engine, on few paths."""

from typing import ClassVar

from levyhjb import MonteCarlo, Solution, load_case, solve


class Regress:
    params: ClassVar = [["spread-basket", "spread-sum", "jump-game"], [4, 16]]
    param_names: ClassVar = ["case", "dimension"]

    def setup(self, name: str, dimension: int) -> None:
        self.case = load_case(name, dim=dimension)

    def time_solve(self, name: str, dimension: int) -> None:
        self._solved(dimension)

    def peakmem_solve(self, name: str, dimension: int) -> None:
        self._solved(dimension)

    def track_error(self, name: str, dimension: int) -> float:
        """A share of the reference, floored so that a lucky draw sets no record."""
        assert self.case.reference is not None
        exact = self.case.reference(0.0, self.case.point[None], 1e-3)[0].item()
        return max(abs(self._solved(dimension).value / exact - 1), 2e-4)

    def track_error_bar(self, name: str, dimension: int) -> float:
        solution = self._solved(dimension)
        return solution.error / abs(solution.value)

    def _solved(self, dimension: int) -> Solution:
        engine = MonteCarlo(paths=128 * dimension, replicates=3)
        return solve(self.case.problem, self.case.at, engine=engine)
