"""Bellman equations with a stable-like measure, whose cutoff is what the κ rules are about."""

import numpy as np
from scipy import special

from levyhjb import Case, Finite, Jumps, Problem, Reference, measures
from levyhjb_cases.common import DEGENERATE, UNBOUNDED_JUMPS, Array, not_negative

_SIZES = (0.5, 1.0)


def stable_bellman(
    alpha: float = 1.0,
    scale: float = 0.15,
    sigma: float = 0.5,
    horizon: float = 1.0,
    skew: float = 0.0,
) -> Case:
    """A choice between two sizes of stable jumps, with a source term that makes v a cosine."""
    measure = measures.Stable(alpha, scale, skew)
    not_negative(sigma=sigma)
    symbols = [scale * stable_symbol(alpha, skew, size) for size in _SIZES]

    def solution(t: float, x: Array) -> Array:
        return np.exp(t - horizon) * np.cos(x)

    def source(t: float, x: Array, u: Array) -> Array:
        cos, sin = np.cos(x), np.sin(x)
        jumps = np.minimum(*(symbol.real * cos - symbol.imag * sin for symbol in symbols))
        return np.exp(t - horizon) * ((sigma**2 / 2 - 1) * cos - jumps)

    problem = Problem(
        horizon=horizon,
        minimize=Finite(_SIZES),
        volatility=sigma,
        reward=source,
        jumps=Jumps(measure, lambda t, x, u, z: u * z),
        terminal=np.cos,
    )
    return Case(
        problem,
        reference=Reference.exact(solution, "manufactured solution"),
        within=np.pi,
        order=1,
        steps=(256, 512, 1024, 2048, 4096),
        equation=(
            r"v_t+\frac{1}{2}\sigma^2v_{xx}+\min_{u\in\{1/2,1\}}"
            r"\int(v(x+uz)-v-1_{|z|\leq 1}uzv_x)\nu(dz)+k=0",
            r"\nu(dz)=c\,(1+\beta\,\mathrm{sign}\,z)|z|^{-1-\alpha}dz,\quad v=e^{t-T}\cos x",
        ),
        violates=(UNBOUNDED_JUMPS, *[DEGENERATE] * (sigma == 0)),
    )


def stable_symbol(alpha: float, skew: float, frequency: float) -> complex:
    """∫ (e^(iωz) − 1 − iωz 1{|z| ≤ 1}) (1 + skew sign z) |z|^(−1−α) dz, for ω > 0."""
    real = -np.pi * frequency**alpha / (special.gamma(1 + alpha) * np.sin(np.pi * alpha / 2))
    if abs(alpha - 1) < 1e-7:
        return complex(real, 2 * skew * frequency * (1 - np.euler_gamma - np.log(frequency)))
    return complex(real, skew * (2 * frequency / (alpha - 1) - real * np.tan(np.pi * alpha / 2)))


CASES = {"stable-bellman": stable_bellman}
