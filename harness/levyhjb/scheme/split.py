"""The split into a reference process X and a remainder F, and the certificate of monotonicity.

X has drift μ, covariance a = σσᵀ and those jumps that depend on neither control nor state. F has
what X lacks: the excess diffusion aᵘ = Aᵘ − a, the drift b_κ, the discount and all other jumps.
One step weighs ψ(X̂) by at least 1 − ½ tr(a⁻¹aᵘ) − hθ, with

    θ = discount + λ_κ + ½ b_κᵀ (aᵘ)⁻ b_κ,

provided that aᵘ ≥ 0 has b_κ in its image. Fahim (2011) prints −discount and ¼ in θ.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from levyhjb.model import Array, Diffusion, InputError, collapse
from levyhjb.scheme.sampled import SampledCoefficients
from levyhjb.scheme.truncation import TruncatedJumps

STABLE_EXCESS = 3.59  # e^(−s) |1 − ms| ≤ 1 for all s ≥ 0 exactly when −1 ≤ m ≤ 3.591…
_ROUNDING, _LEAST_WEIGHT = 1e-10, -1e-12
_DAMPED, _SHORT = 1.2, 9  # squared jumps, in steps' variances: felt in full; and felt as a drift
_FLOOR, _LEAST_SHARE = 1e-6, 1e-3  # of a typical move's variance, and of the mean: a's least
# The most for T b_κᵀa⁻¹b_κ, which sets the number of steps: for X to take all the diffusion that it
# may; to stay in the monotone range; and to do without added diffusion outside that range.
_TIGHT, _MONOTONE, _STABLE = 8, 1024, 16


@dataclass(frozen=True, eq=False)
class Split:
    """Sampled coefficients, with the part of them that X carries."""

    sampled: SampledCoefficients
    drift: Array  # μ, (points or 1, d), without the compensators of X's own jumps
    covariance: Array  # a, (points or 1, d, d)
    carried: tuple[bool, ...]  # for each jump term, whether X has it

    @property
    def uniform(self) -> bool:
        return len(self.drift) == len(self.covariance) == 1

    @cached_property
    def volatility(self) -> Array:
        return np.linalg.cholesky(self.covariance)

    @cached_property
    def reference(self) -> tuple[Array, Diffusion]:
        """X's drift and diffusion, as the Hamiltonian takes them."""
        return self.drift[None], Diffusion(self.volatility[None])

    def terms(self, carried: bool) -> list[tuple[Array, TruncatedJumps]]:
        """The intensities and moves of X's jump terms, or of F's."""
        pairs = zip(self.sampled.terms, self.carried, strict=True)
        return [jumps for jumps, own in pairs if own == carried]

    @cached_property
    def excess_drift(self) -> Array:
        """b_κ."""
        compensators = (rate[..., None] * jumps.drift for rate, jumps in self.terms(False))
        return sum(compensators, self.sampled.drift - self.drift)

    @cached_property
    def excess(self) -> Array:
        """The eigenvalues of σ⁻¹aᵘσ⁻ᵀ."""
        return self._spectrum[0]

    def theta(self, printed: bool = False) -> Array:
        """θ for each control and point: infinite where aᵘ is not positive along b_κ."""
        mass = sum(rate * jumps.mass for rate, jumps in self.terms(False))
        if printed:
            return mass - self.sampled.discount + self._drift_cost / 4
        return mass + self.sampled.discount + self._drift_cost / 2

    def least_weight(self, h: float, shifted: bool = False) -> float:
        """The step of length h is monotone if this is not negative."""
        room, theta = self._room
        if shifted and np.isfinite(theta).all():
            theta = theta - np.abs(theta).max()
        return float((room - h * theta).min()) if np.isfinite(theta).all() else -np.inf

    def monotone(self, h: float, shifted: bool = False) -> bool:
        return self.least_weight(h, shifted) >= _LEAST_WEIGHT

    @property
    def elliptic(self) -> bool:
        """Whether F has no negative diffusion."""
        return bool(self.excess.min() >= -_ROUNDING)

    def instability(self, h: float, margin: float = 1.0) -> str:
        """X's diffusion must damp F's explicit terms. Says which is too large, if any."""
        whiten = np.linalg.inv(self.volatility)
        load = 2 * h * np.abs(self.sampled.discount)
        drift = np.einsum("...ij,...j->...i", whiten, self.excess_drift)
        for rate, jumps in self.terms(False):
            own = whiten[[np.abs(whiten).sum(axis=(1, 2)).argmax()]] if jumps.uniform else whiten
            squares = ((jumps.sizes @ own.mT) ** 2).sum(axis=-1) / h
            load = load + h * rate * (np.minimum(1, squares / _DAMPED) @ jumps.weights)
            near = ((squares < _SHORT)[..., None, :] * jumps.weights) @ jumps.sizes
            drift = drift + rate[..., None] * np.einsum("...ij,...j->...i", whiten, near[..., 0, :])
        if load.max() > margin:
            return f"h (λ_κ + 2|discount|) must be about 1 or less, and is {load.max():.3g}"
        if (push := h * (drift**2).sum(axis=-1).max()) > margin**2:
            return f"h b_κᵀa⁻¹b_κ must be about 1 or less, and is {push:.3g}"
        return ""

    @cached_property
    def _room(self) -> tuple[Array, Array]:
        room = 1 - self.excess.sum(axis=-1) / 2
        return np.where(self.excess.min(axis=-1) < -_ROUNDING, -np.inf, room), self.theta()

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        whiten = np.linalg.inv(self.volatility)
        values, vectors = np.linalg.eigh(whiten @ self.sampled.covariance @ whiten.mT)
        return values - 1, vectors.mT @ whiten

    @cached_property
    def _drift_cost(self) -> Array:
        """b_κᵀ (aᵘ)⁻ b_κ."""
        excess, rotate = self._spectrum
        along = np.einsum("...ij,...j->...i", rotate, self.excess_drift) ** 2
        flat = np.where(along > 1e-18, np.inf, 0.0)
        return np.where(excess > _ROUNDING, along / np.maximum(excess, _ROUNDING), flat).sum(-1)


def choose_split(
    sampled: SampledCoefficients,
    horizon: float,
    length: Array,
    carry_jumps: bool = True,
    drift: Array | None = None,
    covariance: Array | None = None,
    near: SampledCoefficients | None = None,
) -> Split:
    """The split with a monotone step, if there is one, and otherwise one with a stable step.

    `length` is the distance that the state travels, by component. `drift` and `covariance`
    override the choice. Beyond one dimension the drift may be read from `near`, the coefficients at
    fixed points, so that the split, and with it the step's error, does not move with the lattice.
    """
    carried, d = tuple(carry_jumps and shared for shared in sampled.shared), len(length)
    near = near or sampled

    def rows(array: Array, of: SampledCoefficients = sampled) -> Array:
        """Beyond one dimension all points share a reference, and count like further controls."""
        if d == 1:
            return array
        shapes = (a.shape[:2] for a in (array, of.covariance, of.drift))
        shape = np.broadcast_shapes(*shapes)
        return np.broadcast_to(array, shape + array.shape[2:]).reshape(-1, 1, *array.shape[2:])

    def split(own_drift: Array, own_covariance: Array, of: SampledCoefficients = sampled) -> Split:
        own_drift = own_drift if drift is None else drift
        return Split(of, collapse(own_drift, 1), collapse(own_covariance, 1), carried)

    floor = np.diag(_FLOOR * length**2 / horizon)
    mean, ratios = _relative_to_mean(rows(sampled.covariance), floor)
    noise = ratios if near is sampled else _relative_to_mean(rows(near.covariance, near), floor)[1]
    quiet = _quietest(rows(near.drift, near), noise)
    if covariance is not None:
        return _checked(split(quiet, covariance))
    # a = share · mean is monotone for any share from `least` to `most`.
    least, most = ratios.sum(axis=-1).max(axis=0) / (d + 2), ratios[..., 0].min(axis=0)
    possible = ((least < most) & (most > _LEAST_SHARE))[:, None, None]
    if possible.all():
        tight = split(quiet, most[:, None, None] * mean)
        if horizon * tight._drift_cost.max() <= _TIGHT:
            return tight
    middle = np.sqrt(least * np.abs(most))[:, None, None] * mean
    # Otherwise a is a third of the largest diffusion, short jumps included, which is L²-stable.
    push, spread = _short_jumps(split(quiet, mean), length)
    if near is not sampled:
        push, _ = _short_jumps(split(quiet, mean, near), length)
    mean, ratios = _relative_to_mean(rows(sampled.covariance + spread), floor)
    share = np.maximum(ratios[..., -1].max(axis=0) / 3, _LEAST_SHARE)[:, None, None]
    chosen = np.where(possible, middle, share * mean)
    # Central differences of F's drift need some diffusion in X, even if F must take it out again.
    push = rows(push, near)
    shift = 0 * quiet if d == 1 else (push.max(axis=0) + push.min(axis=0)) / 2
    push = push - shift
    cost = horizon * np.einsum("kni,nij,knj->kn", push, np.linalg.inv(chosen), push).max(axis=0)
    extra = (push**2).max(axis=0)[..., None] * np.eye(d) * horizon / _STABLE
    lacking = cost[:, None, None] > np.where(possible, _MONOTONE, _STABLE)
    return split(quiet + shift, chosen + lacking * extra)


def _relative_to_mean(covariances: Array, floor: Array) -> tuple[Array, Array]:
    """Their mean over the controls, kept above a floor, and their eigenvalues relative to it."""
    mean = covariances.mean(axis=0)
    mean = np.where(np.linalg.eigvalsh(mean - floor)[:, :1, None] < 0, mean + floor, mean)
    whiten = np.linalg.inv(np.linalg.cholesky(mean))
    return mean, np.linalg.eigvalsh(whiten @ covariances @ whiten.mT)


def _quietest(drift: Array, ratios: Array) -> Array:
    """The drift of the control with the least diffusion, which leaves none for F there."""
    drift, least = np.broadcast_arrays(drift, ratios[..., :1])
    tied = np.where(least <= least.min(axis=0) + _ROUNDING, drift, np.nan)
    return (np.nanmin(tied, axis=0) + np.nanmax(tied, axis=0)) / 2


def _short_jumps(split: Split, length: Array) -> tuple[Array, Array]:
    """b_κ with the mean of F's short jumps, which cancels most of it; and their covariance."""
    drift, covariance = split.excess_drift, np.zeros(())
    for rate, jumps in split.terms(False):
        short = jumps.sizes * np.exp(-((jumps.sizes / length) ** 2).sum(axis=-1, keepdims=True) * 4)
        drift = drift + rate[..., None] * (jumps.weights @ short)
        covariance = covariance + rate[..., None, None] * (short.mT * jumps.weights @ short)
    return drift, covariance


def _checked(split: Split) -> Split:
    if np.linalg.eigvalsh(split.covariance).min() <= 0:
        raise InputError("The reference volatility must be invertible at every point.")
    check_excess(split.excess.max())
    return split


def check_excess(excess: float) -> None:
    """Refuse a reference volatility of the user's that the equation's exceeds by too much."""
    if excess > STABLE_EXCESS:
        raise InputError(
            f"The scheme is unstable with this reference volatility: the excess diffusion reaches "
            f"{excess:.3g} times the reference's, and stability needs at most {STABLE_EXCESS}. "
            "Raise the reference volatility, or let it be chosen."
        )
