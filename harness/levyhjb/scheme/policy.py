"""A second scheme: hold each control fixed over a step, take its transition, then optimise.

    vʰ(t, x) = inf_α sup_β { E[e^(−discount h) ψ(Xᵘ(t + h))] + h reward }

This is piecewise constant policy timestepping (Krylov 1999). An expectation is monotone
whatever the diffusion does. A lattice's interpolation need not be, so each run reports on that.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from levyhjb.model.arrays import Array
from levyhjb.scheme.frame import Frames
from levyhjb.scheme.search import inf_sup


@dataclass(frozen=True)
class Policy:
    """The scheme has no options."""


def best_held(frames: Frames, t: float, h: float, held: Array) -> tuple[Array, Array]:
    """The new values and their controls' coordinates, from `held` (controls or 1, points)."""
    mesh, reward = frames.mesh, frames.problem.coefficients.reward
    if not any(mesh.continuous):
        table = held + h * frames.reward(t) if frames.rewarded else held
        return inf_sup(mesh, table, partial(mesh.interpolate, table))
    base = held[0]  # the search works on differences, so that it can judge its own precision
    gains = held - base

    def objective(coordinates: Array) -> Array:
        flat = coordinates.reshape(-1, *coordinates.shape[-2:])
        own = "u" in reward.uses
        running = frames.sample(reward, t, mesh.at(flat)) if own else frames.reward(t)
        total = np.broadcast_to(mesh.interpolate(gains, flat) + h * running, (len(flat), len(base)))
        return total.reshape(*coordinates.shape[:-2], -1)

    share = base * h / frames.problem.horizon
    gain, coordinates = inf_sup(mesh, gains + h * frames.reward(t), objective, share)
    return base + gain, coordinates
