"""The semi-Lagrangian scheme with piecewise constant policies (Krylov 1999), named `policy`:

    vʰ(t, x) = inf_α sup_β { E[e^(−discount h) ψ(Xᵘ(t + h))] + h reward }

Each control is held fixed over a step. An expectation is monotone whatever the diffusion does. A
lattice's interpolation need not be, so each run reports on that.
"""

from dataclasses import dataclass

import numpy as np

from levyhjb.model import Array
from levyhjb.optimize import newton
from levyhjb.optimize.base import Optimum
from levyhjb.optimize.enumeration import enumerated
from levyhjb.scheme.sampled import NEGLIGIBLE_GAIN, CoefficientSampler


@dataclass(frozen=True)
class SemiLagrangian:
    """The scheme has no options."""


def best_held(sampler: CoefficientSampler, t: float, h: float, held: Array) -> Optimum:
    """The step's result, from the expectations `held` (mesh's controls or 1, points)."""
    mesh, reward = sampler.mesh, sampler.problem.coefficients.reward
    if not any(mesh.continuous):
        return enumerated(mesh, held + h * sampler.reward(t) if sampler.rewarded else held)
    base = held[0]  # the search works on differences, so that it can judge its own precision
    gains = held - base

    def objective(controls: Array) -> Array:
        total = mesh.interpolate([gains], controls)[0] + h * sampler.running(reward, t, controls)
        return np.broadcast_to(total, (len(controls), len(base)))

    tolerance = NEGLIGIBLE_GAIN * np.abs(base) * h / sampler.problem.horizon
    best = newton.search(mesh, objective, tolerance, gains + h * sampler.reward(t))
    return Optimum(base + best.values, best.controls)
