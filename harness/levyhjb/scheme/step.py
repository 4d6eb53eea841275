"""One step of the scheme, Fahim (2011), equation (4.4):

    vʰ(t, x) = E[ψ(X̂)] + h F_κ(t, x, D⁰ψ, D¹ψ, D²ψ, ν̂),   ψ = vʰ(t + h, ·),   Dᵏψ = E[ψ(X̂) Hₖ].

An engine supplies the expectations. `bracket`, `mcq` and `advance` are the scheme's formulas.
`step` applies them on a mesh of controls, and `pointwise.step_at` to any controls at any points.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.sparse import csr_array

from levyhjb.model.arrays import Array
from levyhjb.model.coefficient import Coefficient
from levyhjb.model.errors import InputError
from levyhjb.model.problem import Problem, covariance
from levyhjb.scheme.frame import Frames
from levyhjb.scheme.search import inf_sup
from levyhjb.scheme.split import Split


class Known(Protocol):
    """What the formulas need to know of ψ, at each point."""

    @property
    def value(self) -> Array: ...

    @property
    def gradient(self) -> Array: ...

    @property
    def hessian(self) -> Array: ...

    @property
    def psi(self) -> Callable[[Array], Array]: ...

    def second_order(self, diffusion: Array) -> Array:
        """½ A·D²ψ, for a diffusion in the form in which the engine keeps it."""


@dataclass(frozen=True, eq=False)
class Expectations:
    """All expectations as arrays, for diffusions given as covariance matrices."""

    value: Array  # D⁰ψ, (points,)
    gradient: Array  # D¹ψ, (points, d)
    hessian: Array  # D²ψ, (points, d, d)
    landed: list[Array]  # ν̂ = ∫ E[ψ(X̂ + η)] dν for each of F's jump terms, (controls or 1, points)
    psi: Callable[[Array], Array]  # ψ itself, at any states

    def second_order(self, diffusion: Array) -> Array:
        return np.einsum("...ij,...ij->...", diffusion / 2, self.hessian)


def bracket(known: Known, drift: Array, diffusion: Array, discount: Array, reward: Array) -> Array:
    """All that stands inside the inf-sup, but for the jumps."""
    return _local(known, drift, diffusion) + (reward - discount * known.value)


def mcq(known: Known, landed: Array, mass: float, drift: Array, diffusion: Array) -> Array:
    """A jump term of F: ν̂ − λ_κ D⁰ψ, its compensator, and what stands in for its small jumps."""
    return landed - mass * known.value + _local(known, drift, diffusion)


def advance(
    problem: Problem,
    t: float,
    h: float,
    points: Array,
    known: Known,
    optimum: Array,
    reference: tuple[Array, Array],
    theta: float = 0.0,
) -> Array:
    """vʰ(t, ·), from the inf-sup of the bracket and the drift and diffusion that X already has."""
    remainder = optimum - _local(known, *reference)
    if (extra := problem.coefficients.nonlinearity) is not None:
        remainder = remainder + extra(t, points, *jet(extra, known))
    if theta:
        return np.exp(-theta * h) * ((1 + theta * h) * known.value + h * remainder)
    return known.value + h * remainder


def jet(function: Coefficient, known: Known) -> tuple[object, ...]:
    """The arguments (r, p, gamma, psi) of a user's function, with no Hessian unless it is read."""
    gamma = known.hessian if "gamma" in function.uses else None
    return known.value, known.gradient, gamma, known.psi


def dot(rows: Array, vectors: Array) -> Array:
    """Inner products of rows (..., points or 1, d) with vectors (points, d)."""
    if rows.ndim < 3 or rows.shape[1] > 1 or rows.shape[2] == 1:
        return np.einsum("...i,...i->...", rows, vectors)
    changes = rows[:, 0] - rows[0]
    if len(rows) < 64 or np.count_nonzero(changes) > changes.size // 16:
        return rows[:, 0] @ vectors.T
    products = csr_array(changes) @ vectors.T  # rows that differ in few entries cost O(1) each
    products += rows[0] @ vectors.T
    return products


def step(
    frames: Frames, split: Split, t: float, h: float, known: Expectations, shifted: bool = False
) -> tuple[Array, Array]:
    """vʰ(t, ·) at the frames' points, and the mesh coordinates of the optimal controls there.

    The shifted scheme steps e^(θ(T−t)) v instead of v, which makes room for θ in the weights.
    """
    theta = _shift(split) if shifted else 0.0
    optimum, coordinates = _hamiltonian(frames, split, t, known, np.exp(theta * h))
    reference = split.drift, split.covariance
    values = advance(frames.problem, t, h, frames.points, known, optimum, reference, theta)
    return values, coordinates


def _hamiltonian(
    frames: Frames, split: Split, t: float, known: Expectations, reward_scale: float
) -> tuple[Array, Array]:
    """The inf-sup of the whole equation's bracket, less the jumps that X carries."""
    frame, mesh, data = split.frame, frames.mesh, frames.problem.coefficients
    landed, tables = iter(known.landed), []
    for moves, carried in zip(frame.moves, split.carried, strict=True):
        if carried:
            tables.append(known.second_order(moves.covariance))
        else:
            tables.append(mcq(known, next(landed), moves.mass, moves.drift, moves.covariance))

    def objective(coordinates: Array) -> Array:
        """Between nodes the coefficients are called again, and only the integrals interpolated."""
        flat = coordinates.reshape(-1, *coordinates.shape[-2:])
        controls = mesh.at(flat)

        def at(coefficient: Coefficient, on_mesh: Array) -> Array:
            if "u" not in coefficient.uses:
                return on_mesh
            return frames.sample(coefficient, t, controls)

        diffusion = at(data.volatility, frame.diffusion)
        total = bracket(
            known,
            at(data.drift, frame.drift),
            diffusion if diffusion is frame.diffusion else covariance(diffusion, 2),
            at(data.discount, frame.discount),
            reward_scale * at(data.reward, reward),
        )
        for term, rate, table in zip(data.jumps, frame.intensities, tables, strict=True):
            total = total + at(term.intensity, rate) * mesh.interpolate(table, flat)
        shape = (len(flat), len(frames.points))
        return np.broadcast_to(total, shape).reshape(*coordinates.shape[:-2], -1)

    reward = frames.reward(t)
    on_mesh = bracket(known, frame.drift, frame.diffusion, frame.discount, reward_scale * reward)
    for rate, table in zip(frame.intensities, tables, strict=True):
        on_mesh = on_mesh + rate * table
    return inf_sup(mesh, on_mesh, objective, known.value / frames.problem.horizon)


def _local(known: Known, drift: Array, diffusion: Array) -> Array:
    if drift.shape[-1] > 1 and not drift.any():  # spares an engine the gradient
        return known.second_order(diffusion)
    return dot(drift, known.gradient) + known.second_order(diffusion)


def _shift(split: Split) -> float:
    theta = float(np.abs(split.theta()).max())
    if not np.isfinite(theta):
        raise InputError(
            "The shifted scheme needs a finite θ, but here F has drift where it has no diffusion. "
            "Use the plain scheme."
        )
    return theta
