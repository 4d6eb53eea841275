"""Control of drift and jumps in many dimensions, with references from Riccati and Cole–Hopf.

For dX = u dt + σ dW + jumps at the intensity ℓν, with costs |u|²/(2θσ²) and λ(ℓ log ℓ − ℓ + 1)/θ,
e^(−θv) solves the linear equation of the uncontrolled process if every mark has its own ℓ. Here
there are two marks, so v = −log E[e^(−θg(X_T))]/θ for any terminal value g.
"""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy import integrate, special, stats

from levyhjb import Box, Case, Interval, Jumps, Problem, Reference, measures
from levyhjb_cases.common import (
    DEGENERATE,
    UNBOUNDED_DATA,
    UNBOUNDED_JUMPS,
    Array,
    normal_jumps,
    not_negative,
    positive,
    require,
)

# Maps means (count, d) and a variance to E[e^(−θg)] for a normal state.
Transform = Callable[[Array, float], Array]

_ENTROPIC = (
    r"v_t+\frac{\sigma^2}{2}\Delta v+\min_{u,\ell}\{u\cdot Dv+\frac{|u|^2}{2\theta\sigma^2}"
    r"+\lambda\sum_{j=1,2}(\ell_j(v(x+\eta_j)-v)+(\ell_j\log\ell_j-\ell_j+1)/\theta)\}=0"
)


def jump_game(
    dim: int = 10,
    sigma: float = 0.3,
    coupling: float = 0.5,
    effort: float = 1.0,
    penalty: float = 1.0,
    intensity: float = 1.0,
    jump_mean: float = 0.2,
    jump_std: float = 0.3,
    start: float = 0.5,
    horizon: float = 1.0,
) -> Case:
    """A linear-quadratic game: one player steers the drift, and the other sets the jumps' size."""
    positive(dim=dim, effort=effort, penalty=penalty)
    not_negative(sigma=sigma)
    flow = coupling * (np.roll(np.eye(dim), 1, axis=1) - np.eye(dim) / 2)
    weights, way = np.linspace(1.5, 0.5, dim) / np.sqrt(dim), np.ones(dim) / np.sqrt(dim)
    first, second = intensity * jump_mean, intensity * (jump_mean**2 + jump_std**2)
    price = effort / np.sqrt(dim)

    def slope(s: float, state: Array) -> Array:
        """v = xᵀPx/2 + q·x + r, with s the time that is left."""
        P, q = state[: dim**2].reshape(dim, dim), state[dim**2 : -1]
        curvature = penalty - second * way @ P @ way
        require(curvature > 1e-3 * penalty, "The game has no finite value: raise the penalty.")
        lean, push = first * P @ way, first * way @ q + penalty
        return np.concatenate(
            [
                (P @ flow + flow.T @ P - P @ P / price + np.outer(lean, lean) / curvature).ravel(),
                flow.T @ q - P @ q / price + lean * push / curvature,
                [
                    sigma**2 / 2 * P.trace()
                    - q @ q / 2 / price
                    + push**2 / 2 / curvature
                    - penalty / 2
                ],
            ]
        )

    final = np.concatenate([np.diag(weights).ravel(), np.zeros(dim + 1)])
    riccati = integrate.solve_ivp(
        slope, (0, horizon), final, "DOP853", dense_output=True, rtol=1e-12, atol=1e-13
    )

    def solution(t: float, x: Array) -> Array:
        state = riccati.sol(horizon - t)
        P, q = state[: dim**2].reshape(dim, dim), state[dim**2 : -1]
        return ((x @ P / 2 + q) * x).sum(axis=-1) + state[-1]

    problem = Problem(
        dimension=dim,
        horizon=horizon,
        minimize=Box([-np.inf] * dim, [np.inf] * dim),
        maximize=Interval(-np.inf, np.inf),
        drift=lambda t, x, u: x @ flow.T + u[..., :dim],
        volatility=sigma,
        reward=lambda t, x, u: (
            (price * (u[..., :dim] ** 2).sum(-1) - penalty * (u[..., dim] - 1) ** 2) / 2
        ),
        jumps=Jumps(
            normal_jumps(intensity, jump_mean, jump_std),
            lambda t, x, u, z: u[..., dim:] * z * way,
            compensate="none",
        ),
        terminal=lambda x: x**2 @ weights / 2,
    )
    return Case(
        problem,
        at=start,
        reference=Reference.exact(solution, "Riccati equation", rtol=1e-9),
        order=1,
        steps=(8, 16, 32, 64),
        equation=(
            r"v_t+\frac{\sigma^2}{2}\Delta v+\min_\alpha\max_\beta\{(Mx+\alpha)\cdot Dv"
            r"+\frac{\rho}{2}|\alpha|^2-\frac{\gamma}{2}(\beta-1)^2"
            r"+\int(v(x+\beta ze)-v)\nu(dz)\}=0",
            r"v(T,x)=\frac{1}{2}\sum_iw_ix_i^2",
        ),
        violates=(UNBOUNDED_DATA, UNBOUNDED_JUMPS, DEGENERATE),
    )


def entropic_radial(
    dim: int = 10,
    sigma: float = 0.4,
    theta: float = 4.0,
    intensity: float = 0.5,
    jump: float = 0.8,
    horizon: float = 1.0,
) -> Case:
    """Control of drift and jump intensities, with a cost that depends on the radius alone."""
    positive(dim=dim, sigma=sigma, theta=theta)

    def transform(means: Array, variance: float) -> Array:
        return _radial_mean(means, variance, lambda squares: (1 + squares) ** -theta)

    def terminal(x: Array) -> Array:
        return np.log1p((x**2).sum(axis=-1))

    return _entropic(
        dim, sigma, theta, intensity, jump, horizon, terminal,
        transform,
        r"v(T,x)=\log(1+|x|^2)",
    )  # fmt: skip


def entropic_ring(
    dim: int = 10,
    sigma: float = 0.4,
    theta: float = 4.0,
    intensity: float = 0.5,
    jump: float = 0.8,
    horizon: float = 1.0,
) -> Case:
    """The same control with a cost that couples neighbours: neither a few ridges nor radial."""
    positive(dim=dim, sigma=sigma, theta=theta)
    phases = np.sqrt(2) * np.arange(dim)

    def link(here: Array, there: Array, phase: Array) -> Array:
        return (0.5 + np.sin(1.5 * here + phase) * np.cos(there + here * there / 2)) / np.sqrt(dim)

    def transform(means: Array, variance: float) -> Array:
        """The integral over a ring is the trace of a product of transfer matrices."""
        normals, weights = special.roots_hermitenorm(48)
        nodes = means[..., None] + np.sqrt(variance) * normals
        costs = link(
            nodes[..., None], np.roll(nodes, -1, axis=1)[..., None, :], phases[:, None, None]
        )
        chain = np.eye(len(normals))
        for matrix in np.moveaxis(np.exp(-theta * costs) * weights / weights.sum(), 1, 0):
            chain = chain @ matrix
        return np.trace(chain, axis1=1, axis2=2)

    return _entropic(
        dim, sigma, theta, intensity, jump, horizon,
        lambda x: link(x, np.roll(x, -1, axis=-1), phases).sum(axis=-1),
        transform,
        r"v(T,x)=\sum_i(\frac{1}{2}+\sin(1.5x_i+\sqrt{2}i)\cos(x_{i+1}+x_ix_{i+1}/2))/\sqrt{d}",
    )  # fmt: skip


def quadratic_control(dim: int = 100, horizon: float = 1.0) -> Case:
    """The usual 100-dimensional test of deep solvers: a weak one, for the control is worth 0.2%.

    Its value is 4.59016, as read in DeepBSDE_Solver.ipynb of janblechschmidt/PDEsByNNs@71c9588.
    """
    positive(dim=dim)

    def solution(t: float, x: Array) -> Array:
        mean = _radial_mean(
            x.reshape(-1, dim), 2 * (horizon - t), lambda squares: 2 / (1 + squares)
        )
        return -np.log(mean).reshape(x.shape[:-1])

    problem = Problem(
        dimension=dim,
        horizon=horizon,
        minimize=Box([-np.inf] * dim, [np.inf] * dim),
        drift=lambda t, x, u: 2 * u,
        volatility=np.sqrt(2),
        reward=lambda t, x, u: (u**2).sum(axis=-1),
        terminal=lambda x: np.log((1 + (x**2).sum(axis=-1)) / 2),
        optimizer=lambda t, x, r, p, gamma, psi: -p,
    )
    return Case(
        problem,
        reference=Reference.exact(solution, "logarithmic transform", rtol=1e-8),
        order=1,
        steps=(8, 16, 32, 64),
        equation=(r"v_t+\Delta v+\min_u\{2u\cdot Dv+|u|^2\}=0", r"v(T,x)=\log((1+|x|^2)/2)"),
        violates=(UNBOUNDED_DATA, DEGENERATE),
    )


def _entropic(
    dim: int,
    sigma: float,
    theta: float,
    intensity: float,
    jump: float,
    horizon: float,
    terminal: Callable[[Array], Array],
    transform: Transform,
    formula: str,
) -> Case:
    not_negative(intensity=intensity)
    ways = np.array([np.ones(dim), -np.cos(np.arange(dim))])
    sizes = jump * ways / np.linalg.norm(ways, axis=1, keepdims=True)

    def cost(t: float, x: Array, u: Array) -> Array:
        drift, rates = u[..., :dim], u[..., dim:]
        entropy = (special.xlogy(rates, rates) - rates + 1).sum(axis=-1)
        return ((drift**2).sum(axis=-1) / (2 * sigma**2) + intensity * entropy) / theta

    def optimizer(
        t: float, x: Array, r: Array, p: Array, gamma: Array, psi: Callable[[Array], Array]
    ) -> Array:
        changes = psi(x[..., None, :] + sizes) - r[..., None]
        return np.concatenate([-theta * sigma**2 * p, np.exp(-theta * changes)], axis=-1)

    def term(j: int) -> Jumps:
        measure = measures.PointMasses([sizes[j]], [intensity])
        return Jumps(measure, intensity=lambda t, x, u: u[..., dim + j], compensate="none")

    def solution(t: float, x: Array) -> Array:
        left = horizon - t
        counts = np.array(list(product(range(int(12 + 4 * intensity * left)), repeat=2)))
        chances = stats.poisson.pmf(counts, intensity * left).prod(axis=1)
        means = [
            chances @ transform(y + counts @ sizes, sigma**2 * left) for y in x.reshape(-1, dim)
        ]
        return -np.log(means).reshape(x.shape[:-1]) / theta

    problem = Problem(
        dimension=dim,
        horizon=horizon,
        minimize=Box([-np.inf] * dim + [0, 0], [np.inf] * (dim + 2)),
        drift=lambda t, x, u: u[..., :dim],
        volatility=sigma,
        reward=cost,
        jumps=[term(0), term(1)],
        terminal=terminal,
        optimizer=optimizer,
    )
    return Case(
        problem,
        reference=Reference.exact(solution, "logarithmic transform", rtol=1e-6),
        order=1,
        steps=(8, 16, 32, 64),
        equation=(_ENTROPIC, formula),
        violates=(UNBOUNDED_DATA, DEGENERATE),
    )


def _radial_mean(means: Array, variance: float, function: Callable[[Array], Array]) -> Array:
    """E[f(|X|²)] for a normal X: |X|² is the square along the mean, plus a χ² across it."""
    normals, weights = special.roots_hermitenorm(160)
    along = (np.linalg.norm(means, axis=1)[:, None] + np.sqrt(variance) * normals) ** 2
    across, masses = np.zeros(1), np.ones(1)
    if means.shape[1] > 1:
        across, masses = special.roots_genlaguerre(160, (means.shape[1] - 3) / 2)
    values = function(along[..., None] + 2 * variance * across)
    return values @ (masses / masses.sum()) @ (weights / weights.sum())


CASES = {
    "jump-game": jump_game,
    "entropic-radial": entropic_radial,
    "entropic-ring": entropic_ring,
    "quadratic-control": quadratic_control,
}
