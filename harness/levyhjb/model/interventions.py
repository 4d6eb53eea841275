"""The contract for an action taken at an instant, which turns the equation into v ≥ Mv."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from levyhjb.model.arrays import Array
from levyhjb.model.coefficient import Coefficient


class Intervention(Protocol):
    """The operator M. The probabilistic schemes apply it after a step, finite differences in it."""

    @property
    def steady(self) -> bool:
        """Whether Mv depends on neither t nor v, so that it may be computed once."""

    def __call__(self, t: float, states: Array, value: Callable[[Array], Array]) -> Array:
        """Mv at states (n, d), where `value` reads v(t, ·). A higher v never gives a lower Mv."""


@dataclass(frozen=True, eq=False)
class Stopping:
    """The holder stops, and takes the obstacle."""

    obstacle: Coefficient

    @property
    def steady(self) -> bool:
        return "t" not in self.obstacle.uses

    def __call__(self, t: float, states: Array, value: Callable[[Array], Array]) -> Array:
        return self.obstacle(t, states)
