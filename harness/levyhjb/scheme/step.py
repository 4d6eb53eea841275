"""One step of the scheme, Fahim (2011), equation (4.5):

    vʰ(t, x) = E[ψ(X̂)] + h F_κ(t, x, D⁰ψ, D¹ψ, D²ψ, ν̂),   ψ = vʰ(t + h, ·),   Dᵏψ = E[ψ(X̂) Hₖ].

An engine supplies the expectations. Everything else happens here.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from levyhjb.model.arrays import Array
from levyhjb.model.coefficient import Coefficient
from levyhjb.model.errors import InputError
from levyhjb.model.problem import covariance
from levyhjb.scheme.frame import Frames
from levyhjb.scheme.search import inf_sup
from levyhjb.scheme.split import Split


@dataclass(frozen=True, eq=False)
class Expectations:
    """What one step needs to know of ψ, at each point."""

    value: Array  # D⁰ψ, (points,)
    gradient: Array  # D¹ψ, (points, d)
    hessian: Array  # D²ψ, (points, d, d)
    landed: list[Array]  # ν̂ = ∫ E[ψ(X̂ + η)] dν for each of F's jump terms, (controls or 1, points)
    psi: Callable[[Array], Array]  # ψ itself, at any states


def step(
    frames: Frames, split: Split, t: float, h: float, known: Expectations, shifted: bool = False
) -> tuple[Array, Array]:
    """vʰ(t, ·) at the frames' points, and the mesh coordinates of the optimal controls there.

    The shifted scheme steps e^(θ(T−t)) v instead of v, which makes room for θ in the weights.
    """
    theta = _shift(split) if shifted else 0.0
    optimum, coordinates = _hamiltonian(frames, split, t, known, np.exp(theta * h))
    remainder = optimum - _local(split.drift, split.covariance, known)
    if (extra := frames.problem.coefficients.nonlinearity) is not None:
        remainder += extra(t, frames.points, known.value, known.gradient, known.hessian, known.psi)
    if shifted:
        return np.exp(-theta * h) * ((1 + theta * h) * known.value + h * remainder), coordinates
    return known.value + h * remainder, coordinates


def _hamiltonian(
    frames: Frames, split: Split, t: float, known: Expectations, reward_scale: float
) -> tuple[Array, Array]:
    """The inf-sup of the whole equation's bracket, less the jumps that X carries."""
    frame, mesh, data = split.frame, frames.mesh, frames.problem.coefficients
    landed, tables = iter(known.landed), []
    for moves, carried in zip(frame.moves, split.carried, strict=True):
        if carried:
            tables.append(_second_order(moves.covariance, known))
        else:  # the MCQ term
            jumps = next(landed) - moves.mass * known.value
            tables.append(jumps + _local(moves.drift, moves.covariance, known))

    def bracket(drift: Array, diffusion: Array, discount: Array, reward: Array) -> Array:
        return _local(drift, diffusion, known) - discount * known.value + reward_scale * reward

    def objective(coordinates: Array) -> Array:
        """Between nodes the coefficients are called again, and only the integrals interpolated."""
        flat = coordinates.reshape(-1, *coordinates.shape[-2:])
        controls = mesh.at(flat)

        def at(coefficient: Coefficient, on_mesh: Array) -> Array:
            if "u" not in coefficient.uses:
                return on_mesh
            return coefficient(t, frames.points[None], controls)

        diffusion = at(data.volatility, frame.diffusion)
        total = bracket(
            at(data.drift, frame.drift),
            diffusion if diffusion is frame.diffusion else covariance(diffusion, 2),
            at(data.discount, frame.discount),
            at(data.reward, reward),
        )
        for term, rate, table in zip(data.jumps, frame.intensities, tables, strict=True):
            total = total + at(term.intensity, rate) * mesh.interpolate(table, flat)
        shape = (len(flat), len(frames.points))
        return np.broadcast_to(total, shape).reshape(*coordinates.shape[:-2], -1)

    reward = frames.reward(t)
    on_mesh = bracket(frame.drift, frame.diffusion, frame.discount, reward)
    for rate, table in zip(frame.intensities, tables, strict=True):
        on_mesh = on_mesh + rate * table
    return inf_sup(mesh, on_mesh, objective)


def _local(drift: Array, diffusion: Array, known: Expectations) -> Array:
    return np.einsum("...i,...i->...", drift, known.gradient) + _second_order(diffusion, known)


def _second_order(diffusion: Array, known: Expectations) -> Array:
    return np.einsum("...ij,...ij->...", diffusion / 2, known.hessian)


def _shift(split: Split) -> float:
    theta = float(np.abs(split.theta()).max())
    if not np.isfinite(theta):
        raise InputError(
            "The shifted scheme needs a finite θ, but here F has drift where it has no diffusion. "
            "Use the plain scheme."
        )
    return theta
