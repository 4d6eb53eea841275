"""Investors who do more than hold a constant share of one stock. The state x is log wealth."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
from scipy import integrate

from levyhjb import Box, Case, Interval, Jumps, Problem, Reference, measures
from levyhjb_cases.common import (
    DEGENERATE,
    UNBOUNDED_DATA,
    UNBOUNDED_JUMPS,
    Array,
    band,
    not_negative,
    positive,
    require,
)
from levyhjb_cases.portfolios import log_return, maximise, merton_portfolio

_OUTSIDE = (UNBOUNDED_DATA, UNBOUNDED_JUMPS, DEGENERATE)
_NORMALS, _SHARES = np.polynomial.hermite_e.hermegauss(40)
_SHARES = _SHARES / _SHARES.sum()
_MARKET = r"L^\pi v=(r+\pi(\mu-r))v_x+\frac{1}{2}\pi^2\sigma^2(v_{xx}-v_x)"
_JUMPS = r"I^\pi v=\int\left(v(x+\log(1+\pi(e^z-1)))-v\right)\nu(dz)"


def consumption_portfolio(
    mu: float = 0.12,
    sigma: float = 0.2,
    intensity: float = 0.5,
    gamma: float = -1.0,
    impatience: float = 0.05,
    rate_min: float = 0.25,
    rate_max: float = 1.25,
    horizon: float = 1.0,
) -> Case:
    """Investment with consumption: two controls, a running reward and a policy that moves in time.

    The rest of the market is that of merton-portfolio.
    """
    positive(rate_min=rate_min)
    band("rate", rate_min, rate_max)
    require(gamma < 1, f"gamma must be less than 1, not {gamma:g}.")
    plain = merton_portfolio(mu=mu, sigma=sigma, intensity=intensity, gamma=gamma, horizon=horizon)
    market = plain.problem.coefficients

    def rate(factor: Array) -> Array:
        return np.clip(factor ** (1 / (gamma - 1)), rate_min, rate_max)

    @cache
    def factors() -> integrate.OdeSolution:
        """f, where v = f(t) e^(γx)/γ. Without consumption it would grow as in merton-portfolio."""
        assert plain.reference is not None
        growth = np.log(gamma * plain.reference(0.0, np.zeros((1, 1)))[0].item()) / horizon

        def slope(t: float, f: Array) -> Array:
            return (impatience - growth + gamma * rate(f)) * f - rate(f) ** gamma

        options = {"method": "DOP853", "dense_output": True, "rtol": 1e-13, "atol": 1e-14}
        return integrate.solve_ivp(slope, (horizon, 0), [1.0], **options).sol

    problem = Problem(
        horizon=horizon,
        maximize=Box([0, rate_min], [1, rate_max]),
        drift=lambda t, x, u: market.drift(0.0, 0 * u[..., :1], u[..., :1]) - u[..., 1:],
        volatility=lambda t, x, u: sigma * u[..., 0],
        discount=impatience,
        reward=lambda t, x, u: (u[..., 1:] * np.exp(x)) ** gamma / gamma,
        jumps=Jumps(
            market.jumps[0].measure, lambda t, x, u, z: log_return(u[..., :1], z), compensate="none"
        ),
        terminal=plain.problem.terminal,
    )
    return Case(
        problem,
        reference=Reference.exact(
            lambda t, x: factors()(t)[0] * np.exp(gamma * x) / gamma,
            "an ordinary differential equation",
            rtol=1e-10,
        ),
        within=0.25,
        order=1,
        steps=(16, 32, 64, 128),
        control=lambda: np.append(plain.control() if plain.control else [], rate(factors()(0.0))),
        equation=(
            r"v_t+\max_{\pi,c}\{L^\pi v+I^\pi v-cv_x+(ce^x)^\gamma/\gamma\}-\rho v=0,"
            r"\quad v(T,x)=e^{\gamma x}/\gamma",
            _MARKET,
            _JUMPS,
        ),
        violates=_OUTSIDE,
    )


def capped_portfolio(
    cap: float = 1.2,
    mu: float = 0.12,
    sigma: float = 0.2,
    intensity: float = 0.5,
    gamma: float = -1.0,
    horizon: float = 1.0,
) -> Case:
    """Utility that stops growing at a cap, so that the share falls to zero as wealth nears it.

    The investor keeps the kink sharp, and the reference process of the paper's scheme blurs it over
    a distance √h, which halves its order. The rest of the market is that of merton-portfolio.
    """
    positive(cap=cap)
    plain = merton_portfolio(mu=mu, sigma=sigma, intensity=intensity, gamma=gamma, horizon=horizon)
    problem = replace(
        plain.problem, terminal=lambda x: np.exp(gamma * np.minimum(x, np.log(cap))) / gamma
    )
    return Case(
        problem,
        reference=Reference.finite_differences(problem),
        within=0.02,
        order=0.5,
        steps=(64, 128, 256, 512),
        equation=(
            r"v_t+\max_{0\leq\pi\leq 1}\{L^\pi v+I^\pi v\}=0,"
            r"\quad v(T,x)=\min(e^x,K)^\gamma/\gamma",
            _MARKET,
            _JUMPS,
        ),
        violates=_OUTSIDE,
    )


def robust_portfolio(
    mu: float = 0.14,
    r: float = 0.03,
    sigma: float = 0.2,
    intensity: float = 0.5,
    jump_mean: float = -0.1,
    jump_std: float = 0.2,
    gamma: float = -1.0,
    ambiguity: float = 10.0,
    factor_max: float = 3.0,
    horizon: float = 1.0,
) -> Case:
    """An investor against an adversary who scales the jumps' intensity, at an entropic cost."""
    positive(ambiguity=ambiguity, jump_std=jump_std)
    require(factor_max >= 1, f"factor_max must be at least 1, not {factor_max:g}.")
    plain = merton_portfolio(mu, r, sigma, intensity, jump_mean, jump_std, gamma, horizon)

    def refund(factor: Array) -> Array:
        """What the adversary pays into the investor's rate of growth."""
        return intensity * (factor * np.log(factor) - factor + 1) / ambiguity

    def worst(share: float) -> tuple[Array, float]:
        gain = _jump_gain(np.array(share), gamma, jump_mean, jump_std)
        factor = np.clip(np.exp(-ambiguity * gain), 1, factor_max)
        local = r + share * (mu - r) + (gamma - 1) * (share * sigma) ** 2 / 2
        return factor, float(local + factor * intensity * gain + refund(factor))

    def drift(t: float, x: Array, u: Array) -> Array:
        share = u[..., 1]
        return r + share * (mu - r) - (sigma * share) ** 2 / 2 + refund(u[..., 0])

    best = cache(lambda: maximise(lambda share: worst(share)[1], 1.0))
    problem = Problem(
        horizon=horizon,
        minimize=Interval(1, factor_max),
        maximize=Interval(0, 1),
        order="sup-inf",
        drift=drift,
        volatility=lambda t, x, u: sigma * u[..., 1],
        jumps=Jumps(
            measures.Normal(intensity, jump_mean, jump_std),
            size=lambda t, x, u, z: log_return(u[..., 1:], z),
            intensity=lambda t, x, u: u[..., 0],
            compensate="none",
        ),
        terminal=plain.problem.terminal,
    )
    return Case(
        problem,
        reference=Reference.exact(
            lambda t, x: np.exp(gamma * (x + best()[1] * (horizon - t))) / gamma,
            "closed form, up to one integral and one maximisation",
            rtol=1e-10,
        ),
        within=0.25,
        order=1,
        steps=(8, 16, 32, 64),
        control=lambda: np.append(worst(best()[0])[0], best()[0]),
        equation=(
            r"v_t+\max_\pi\min_{1\leq f\leq F}\{L^\pi v+fI^\pi v"
            r"+\frac{\lambda}{a}(f\log f-f+1)v_x\}=0,\quad v(T,x)=e^{\gamma x}/\gamma",
            _MARKET,
            _JUMPS,
        ),
        violates=_OUTSIDE,
    )


def crash_portfolio(
    mu_1: float = 0.16,
    mu_2: float = 0.21,
    r: float = 0.03,
    sigma_1: float = 0.15,
    sigma_2: float = 0.25,
    correlation: float = 0.3,
    intensity: float = 0.3,
    jump_mean: float = -0.15,
    jump_std: float = 0.1,
    gamma: float = -1.0,
    horizon: float = 1.0,
) -> Case:
    """Two stocks that crash together, and no borrowing: one state, two controls, vector marks.

    The controls are the share held in stocks and the first stock's part of it, which map a box
    onto the simplex. With the defaults the limit on borrowing binds.
    """
    not_negative(sigma_1=sigma_1, sigma_2=sigma_2)
    positive(jump_std=jump_std)
    require(abs(correlation) < 1, f"correlation must lie between -1 and 1, not {correlation:g}.")
    require(gamma < 1 and gamma != 0, f"gamma must be less than 1 and not 0; it is {gamma:g}.")
    root = np.array([[1, 0], [correlation, np.sqrt(1 - correlation**2)]])
    excess, loadings = np.array([mu_1, mu_2]) - r, np.array([[sigma_1], [sigma_2]]) * root
    returns = np.expm1(jump_mean + jump_std * np.array(list(product(_NORMALS, repeat=2))) @ root.T)

    def shares(u: Array) -> Array:
        return u[..., :1] * np.concatenate([u[..., 1:], 1 - u[..., 1:]], axis=-1)

    def variance(held: Array) -> Array:
        return ((held @ loadings) ** 2).sum(axis=-1)

    def growth(held: Array) -> float:
        gain = np.outer(_SHARES, _SHARES).ravel() @ ((1 + returns @ held) ** gamma - 1) / gamma
        return float(r + held @ excess + (gamma - 1) * variance(held) / 2 + intensity * gain)

    @cache
    def best() -> tuple[Array, float]:
        """Growth is concave in the shares, and so is its maximum over the second."""

        def second(first: float) -> tuple[float, float]:
            return maximise(lambda other: growth(np.array([first, other])), 1 - first)

        first, height = maximise(lambda share: second(share)[1], 1.0)
        total = first + second(first)[0]
        return np.array([total, first / total if total else 0.0]), height

    problem = Problem(
        horizon=horizon,
        maximize=Box([0, 0], [1, 1]),
        drift=lambda t, x, u: r + shares(u) @ excess - variance(shares(u)) / 2,
        volatility=lambda t, x, u: np.sqrt(variance(shares(u))),
        jumps=Jumps(
            measures.MultivariateNormal(intensity, [jump_mean] * 2, jump_std**2 * root @ root.T),
            size=lambda t, x, u, z: np.log1p((shares(u) * np.expm1(z)).sum(axis=-1)),
            compensate="none",
        ),
        terminal=lambda x: np.exp(gamma * x) / gamma,
    )
    return Case(
        problem,
        reference=Reference.exact(
            lambda t, x: np.exp(gamma * (x + best()[1] * (horizon - t))) / gamma,
            "closed form, up to one integral and one maximisation",
            rtol=1e-10,
        ),
        within=0.25,
        order=1,
        steps=(8, 16, 32, 64),
        control=lambda: best()[0],
        equation=(
            r"v_t+\max_{\pi\geq 0,\,\pi_1+\pi_2\leq 1}\{(r+\pi\cdot(\mu-r))v_x"
            r"+\frac{1}{2}\pi^T\Sigma\pi(v_{xx}-v_x)+I^\pi v\}=0",
            r"I^\pi v=\int\left(v(x+\log(1+\pi\cdot(e^z-1)))-v\right)\nu(dz),"
            r"\quad v(T,x)=e^{\gamma x}/\gamma",
        ),
        violates=_OUTSIDE,
    )


def reverting_portfolio(
    premium: float = 0.09,
    speed: float = 1.0,
    noise: float = 0.05,
    correlation: float = -0.5,
    r: float = 0.03,
    sigma: float = 0.2,
    intensity: float = 0.5,
    jump_mean: float = -0.1,
    jump_std: float = 0.2,
    gamma: float = -1.0,
    horizon: float = 1.0,
) -> Case:
    """A risk premium y that reverts to its mean: two states, and a share that hedges it."""
    positive(noise=noise, jump_std=jump_std, sigma=sigma)
    require(abs(correlation) < 1, f"correlation must lie between -1 and 1, not {correlation:g}.")
    require(gamma != 0, "gamma cannot be 0, where W^γ/γ is undefined.")
    own = noise * np.array([correlation, np.sqrt(1 - correlation**2)])
    problem = Problem(
        horizon=horizon,
        dimension=2,
        maximize=Interval(0, 1),
        drift=lambda t, x, u: [
            r + u[..., 0] * x[..., 1] - (sigma * u[..., 0]) ** 2 / 2,
            speed * (premium - x[..., 1]),
        ],
        volatility=lambda t, x, u: [[sigma * u[..., 0], 0], list(own)],
        jumps=Jumps(
            measures.Normal(intensity, jump_mean, jump_std),
            size=lambda t, x, u, z: [log_return(u, z), 0],
            compensate="none",
        ),
        terminal=lambda x: np.exp(gamma * x[..., 0]) / gamma,
    )

    def growth(y: Array, u: Array) -> Array:
        gain = _jump_gain(u, gamma, jump_mean, jump_std)
        return r + u * y + (gamma - 1) * (sigma * u) ** 2 / 2 + intensity * gain

    # v = e^(γx) f(t, y), and f solves an equation on a line, with no jumps.
    reduced = Reference.finite_differences(
        Problem(
            horizon=horizon,
            maximize=Interval(0, 1),
            drift=lambda t, y, u: speed * (premium - y) + gamma * sigma * own[0] * u,
            volatility=noise,
            discount=lambda t, y, u: -gamma * growth(y, u),
            terminal=1 / gamma,
        )
    )

    def reference(times: Array, states: Array, tol: float) -> tuple[Array, float]:
        scale = np.exp(gamma * states[:, 0])
        values, error = reduced(times, states[:, 1:], tol / scale.max())
        return values * scale, error * scale.max()

    return Case(
        problem,
        at=[0.0, premium],
        reference=Reference("finite differences for the equation without wealth", reference),
        within=0.02,
        order=1,
        steps=(16, 32, 64),
        equation=(
            r"v_t+k(\bar y-y)v_y+\frac{1}{2}\xi^2v_{yy}"
            r"+\max_{0\leq\pi\leq 1}\{L^\pi v+\rho\xi\pi\sigma v_{xy}+I^\pi v\}=0,\quad\mu=r+y",
            _MARKET,
            _JUMPS,
        ),
        violates=_OUTSIDE,
    )


def _jump_gain(share: Array, gamma: float, mean: float, std: float) -> Array:
    """E[(1 + share (e^z − 1))^γ − 1]/γ for a normal z, by Gauss's rule."""
    moves = log_return(share[..., None], mean + std * _NORMALS)
    return np.expm1(gamma * moves) @ _SHARES / gamma


CASES = {
    "consumption-portfolio": consumption_portfolio,
    "capped-portfolio": capped_portfolio,
    "robust-portfolio": robust_portfolio,
    "crash-portfolio": crash_portfolio,
    "reverting-portfolio": reverting_portfolio,
}
