"""The contract of a search for the best control at many states at once."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from levyhjb.model import Array
from levyhjb.optimize.mesh import ControlMesh

Objective = Callable[[Array], Array]
"""Maps controls (count, states or 1, components) to values (count, states)."""


class Optimum(NamedTuple):
    values: Array  # (states,)
    controls: Callable[[], Array]  # (states, components), on demand: most steps never look


class Optimizer(Protocol):
    def __call__(self, mesh: ControlMesh, objective: Objective, tolerance: float, /) -> Optimum:
        """The inf-sup of the objective, with the players in the mesh's order.

        The controls are admissible and attain the values. A finite set is searched in full. On a
        box, an objective with one basin for each player is optimised to within the tolerance.
        """
