"""Worst-case and best-case prices when a model's parameters are known only to lie in a band."""

import numpy as np

from levyhjb import Case, Finite, Jumps, Problem, Reference
from levyhjb_cases.common import (
    DEGENERATE,
    UNBOUNDED_JUMPS,
    band,
    mean_relative_jump,
    normal_jumps,
    one_of,
    positive,
)


def uncertain_butterfly(
    spot: float = 100.0,
    sigma_min: float = 0.15,
    sigma_max: float = 0.25,
    r: float = 0.1,
    horizon: float = 0.25,
    side: str = "lower",
    intensity: float = 0.0,
    jump_mean: float = -0.1,
    jump_std: float = 0.15,
) -> Case:
    """A butterfly under uncertain volatility: kinked data, and a control that switches."""
    positive(spot=spot)
    band("sigma", sigma_min, sigma_max)
    one_of("side", side, "lower", "upper")
    measure = normal_jumps(intensity, jump_mean, jump_std)
    growth = r - intensity * mean_relative_jump(jump_mean, jump_std)
    ends = Finite([sigma_min, sigma_max])  # the equation is linear in σ², so an end is optimal
    problem = Problem(
        horizon=horizon,
        minimize=ends if side == "lower" else None,
        maximize=ends if side == "upper" else None,
        drift=lambda t, x, u: growth - u**2 / 2,
        volatility=lambda t, x, u: u,
        discount=r,
        jumps=Jumps(measure, compensate="none") if intensity else None,
        terminal=lambda x: np.maximum(10 - np.abs(np.exp(x) - 100), 0),
    )
    optimum = r"\min" if side == "lower" else r"\max"
    return Case(
        problem,
        at=np.log(spot),
        reference=Reference.finite_differences(problem),
        within=0.1,
        order=1,
        steps=(64, 128, 256, 512, 1024),
        equation=(
            rf"v_t+{optimum}_{{\sigma}}\frac{{1}}{{2}}\sigma^2(v_{{xx}}-v_x)+r(v_x-v)"
            r"+\int(v(x+z)-v-(e^z-1)v_x)\nu(dz)=0",
            r"v(T,x)=(10-|e^x-100|)^+",
        ),
        violates=(
            *[UNBOUNDED_JUMPS] * (intensity > 0),
            *[DEGENERATE] * (sigma_max**2 > 3 * sigma_min**2),
        ),
    )


CASES = {"uncertain-butterfly": uncertain_butterfly}
