"""What time stepping and policy iteration need of a discretisation, on the line or in the plane."""

from collections.abc import Callable
from typing import Any, Protocol, Self

import numpy as np

from levyhjb.model.arrays import Array
from levyhjb.model.coefficient import Coefficient
from levyhjb.model.errors import AccuracyError
from levyhjb.model.problem import Problem

Nodes = slice | Array
EVERY = slice(None)

# The most of a step's jumps that its matrix counts as lost. Frequent jumps are short, so to count
# them all would hold back smooth corrections.
LOSS = 2.0


class Mesh(Protocol):
    """A product of `axes`. Values on it are flat arrays, with the last axis varying fastest."""

    @property
    def axes(self) -> tuple[Array, ...]: ...

    @property
    def points(self) -> Array:
        """The nodes, with shape (size, dimension)."""

    @property
    def start(self) -> Array:
        """The terminal value, averaged around each node."""

    def floor(self, obstacle: Coefficient, t: float) -> Array:
        """The obstacle at the nodes."""

    def read(self, t: float, values: Array, states: Array) -> Array:
        """The value and then each derivative, with shape (regimes, states, 1 + dimension)."""

    def field(self, values: Array, ahead: Any = None) -> Any:
        """The values as rows take them, with a guess beyond the mesh.

        `ahead` is the field that earlier steps predict. The guess and the drift's correction are
        taken from it, or by default from `values`.
        """

    def envelope(self, values: Array) -> Array:
        """The largest |value| between the core and each node, which errors are measured against."""


class Rows(Protocol):
    """The affine map v ↦ Lᵘv + reward. Its arrays broadcast to (controls, nodes)."""

    @property
    def mass(self) -> Array:
        """The rate of the jumps that land away from the node."""

    @property
    def direct(self) -> bool:
        """Whether the generator's `inverse` solves a step outright."""

    @property
    def monotone(self) -> bool:
        """Whether the stencil of drift and diffusion has no negative weight."""

    def __call__(self, field: Any) -> Array: ...

    def pick(self, choice: Array) -> Self:
        """The rows in which node i uses control choice[i]."""

    def diagonal(self, step: float) -> Array:
        """That of the matrix which `inverse` factorises."""


class Generator(Protocol):
    @property
    def problem(self) -> Problem: ...

    @property
    def mesh(self) -> Mesh: ...

    def everywhere(self, t: float, controls: Array) -> Rows:
        """Rows for each of `controls`, of shape (count, components), at all nodes."""

    def rows(self, t: float, nodes: Nodes, u: Array) -> Rows:
        """Rows for controls of shape (count, nodes or 1, components)."""

    def inverse(self, rows: Any, step: float, stopped: Array) -> Callable[[Array], Array]:
        """Nearly the inverse of 1 − step·L, with the identity's rows at the stopped nodes."""


def steady(problem: Problem) -> bool:
    """Whether the generator is the same at all times."""
    given = problem.coefficients
    return not any("t" in c.uses for c in (*given.running, *(term.size for term in given.jumps)))


def singular(step: float) -> AccuracyError:
    return AccuracyError(
        f"The implicit step of length {step:g} has a singular matrix, as it does where the "
        f"discount is {-1 / step:g} or less. Take more steps, or bound the discount below."
    )


def chosen(choice: Array, array: Array) -> Array:
    """Row choice[i] of column i, from an array that broadcasts to (controls, nodes)."""
    if len(array) == 1:
        return array
    return (array[choice, np.arange(len(choice))] if array.shape[1] > 1 else array[choice, 0])[None]


def columns(array: Array, nodes: Nodes) -> Array:
    """The given nodes of an array whose last axis broadcasts to all of them."""
    return array if array.shape[-1] == 1 else array[..., nodes]


def outward_maximum(sizes: Array, middle: int) -> Array:
    """The running maximum along the first axis, in both directions from `middle`."""
    below = np.maximum.accumulate(sizes[middle::-1])[:0:-1]
    return np.concatenate([below, np.maximum.accumulate(sizes[middle:])])
