"""What a solve returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from levyhjb.model.arrays import Array, as_points
from levyhjb.model.errors import InputError, check_number
from levyhjb.model.problem import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Field(Protocol):
    """A solution as a function of time and of states (count, d), as each method provides it."""

    @property
    def region(self) -> tuple[Array, Array]:
        """The corners of the box in which it may be read."""

    def value(self, t: float, states: Array) -> Array: ...

    def gradient(self, t: float, states: Array) -> Array: ...

    def control(self, t: float, states: Array) -> Array: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """The value v(0, at), an estimate of its error, and v near there: call it as `solution(t, x)`.

    `errors` breaks `error` down by source. `monotone` says whether every step was certified
    monotone, which the convergence theorem needs. In arguments and results alike, an axis of
    components is left out when it has length one.
    """

    value: float
    error: float
    errors: Mapping[str, float]
    scheme: str
    engine: str
    monotone: bool
    steps: int
    at: Array = field(repr=False)
    problem: Problem = field(repr=False)
    _field: Field = field(repr=False)

    @property
    def region(self) -> tuple[Any, Any]:
        """The lowest and the highest states at which the solution can be read."""
        low, high = self._field.region
        return _plain(low), _plain(high)

    def __call__(self, t: float, x: ArrayLike) -> Any:
        def value(t: float, states: Array) -> Array:
            if t < self.problem.horizon:
                return self._field.value(t, states)[:, None]
            terminal = self.problem.coefficients.terminal(states)
            return np.broadcast_to(terminal, len(states))[:, None]

        return self._read(value, t, x)

    def gradient(self, t: float, x: ArrayLike) -> Any:
        """Dv(t, x)."""
        return self._read(self._field.gradient, t, x)

    def control(self, t: float, x: ArrayLike) -> Any:
        """The optimal u at (t, x): in a game, the minimiser's components and then the maximiser's."""
        if self.problem.minimize is None and self.problem.maximize is None:
            raise InputError("This problem has no control: give it minimize= or maximize=.")
        return self._read(self._field.control, t, x)

    def plot(self) -> "Figure":
        """A Matplotlib figure of the value and the optimal control, along the first component."""
        from levyhjb.solver.plotting import plot_solution

        return plot_solution(self)

    def _read(self, function: Callable[[float, Array], Array], t: float, x: ArrayLike) -> Any:
        t = check_number("t", t, 0, self.problem.horizon)
        states = as_points("x", x, self.problem.dimension)
        flat = states.reshape(-1, states.shape[-1])
        low, high = self._field.region
        slack = 1e-9 * (high - low)
        outside = ((flat < low - slack) | (flat > high + slack)).any(axis=1)
        if outside.any():
            raise InputError(
                f"x={_plain(flat[outside][0])} lies outside the region that was solved, from "
                f"{_plain(low)} to {_plain(high)}. Solve again with a larger within=, or at= there."
            )
        return _plain(function(t, flat).reshape(*states.shape[:-1], -1))


def _plain(array: Array) -> Any:
    array = array[..., 0] if array.shape[-1] == 1 else array
    return float(array) if array.ndim == 0 else array
