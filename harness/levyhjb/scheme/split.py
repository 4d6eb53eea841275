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

from levyhjb.model.arrays import Array, collapse
from levyhjb.model.errors import InputError
from levyhjb.scheme.frame import Frame
from levyhjb.scheme.truncation import Moves

STABLE_EXCESS = 3.59  # e^(−s) |1 − ms| ≤ 1 for all s ≥ 0 exactly when −1 ≤ m ≤ 3.591…
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Split:
    """A frame, with the part of it that X carries."""

    frame: Frame
    drift: Array  # μ, (points or 1, d), without the compensators of X's own jumps
    covariance: Array  # a, (points or 1, d, d)
    carried: tuple[bool, ...]  # for each jump term, whether X has it

    @property
    def uniform(self) -> bool:
        return len(self.drift) == len(self.covariance) == 1

    @cached_property
    def volatility(self) -> Array:
        return np.linalg.cholesky(self.covariance)

    def jumps(self, carried: bool) -> list[tuple[Array, Moves]]:
        """The intensities and moves of X's jump terms, or of F's."""
        pairs = zip(self.frame.jumps, self.carried, strict=True)
        return [jumps for jumps, own in pairs if own == carried]

    @cached_property
    def excess_drift(self) -> Array:
        """b_κ."""
        compensators = (rate[..., None] * moves.drift for rate, moves in self.jumps(False))
        return sum(compensators, self.frame.drift - self.drift)

    @cached_property
    def excess(self) -> Array:
        """The eigenvalues of σ⁻¹aᵘσ⁻ᵀ."""
        return self._spectrum[0]

    def theta(self, printed: bool = False) -> Array:
        """θ for each control and point: infinite where aᵘ is not positive along b_κ."""
        mass = sum(rate * moves.mass for rate, moves in self.jumps(False))
        if printed:
            return mass - self.frame.discount + self._drift_cost / 4
        return mass + self.frame.discount + self._drift_cost / 2

    def least_weight(self, h: float) -> float:
        """The step of length h is monotone if this is not negative."""
        if self.excess.min() < -_ROUNDING:
            return -np.inf
        return float((1 - self.excess.sum(axis=-1) / 2 - h * self.theta()).min())

    def stable(self, h: float) -> bool:
        """Whether F's explicit terms are small enough for X's diffusion to damp in a step h."""
        whiten = np.linalg.inv(self.volatility)
        load = 2 * h * np.abs(self.frame.discount)
        drift = np.einsum("...ij,...j->...i", whiten, self.excess_drift)
        for rate, moves in self.jumps(False):
            sizes = moves.sizes @ whiten[[np.linalg.norm(whiten, axis=(1, 2)).argmax()]].mT
            squares = (sizes**2).sum(axis=-1) / h
            load = load + h * rate * (np.minimum(1, squares / 1.2) @ moves.weights)
            near = ((squares < 9)[..., None, :] * moves.weights) @ moves.sizes
            drift = drift + rate[..., None] * np.einsum("...ij,...j->...i", whiten, near[..., 0, :])
        return bool(load.max() <= 1 and h * (drift**2).sum(axis=-1).max() <= 1)

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        whiten = np.linalg.inv(self.volatility)
        values, vectors = np.linalg.eigh(whiten @ self.frame.covariance @ whiten.mT)
        return values - 1, vectors.mT @ whiten

    @cached_property
    def _drift_cost(self) -> Array:
        """b_κᵀ (aᵘ)⁻ b_κ."""
        excess, rotate = self._spectrum
        along = np.einsum("...ij,...j->...i", rotate, self.excess_drift) ** 2
        flat = np.where(along > 1e-18, np.inf, 0.0)
        return np.where(excess > _ROUNDING, along / np.maximum(excess, _ROUNDING), flat).sum(-1)


def choose_split(
    frame: Frame,
    horizon: float,
    length: Array,
    carry_jumps: bool = True,
    drift: Array | None = None,
    covariance: Array | None = None,
) -> Split:
    """The split with a monotone step, if there is one, and otherwise one with a stable step.

    `length` is the distance that the state travels, by component. `drift` and `covariance`
    override the choice.
    """
    carried = tuple(
        carry_jumps and rate.size == 1 and len(moves.sizes) == 1 and moves.uniform
        for rate, moves in frame.jumps
    )
    total = frame.covariance
    floor = np.diag(1e-6 * length**2 / horizon)
    mean = total.mean(axis=0)
    mean = np.where((np.linalg.eigvalsh(mean - floor)[:, :1, None] < 0), mean + floor, mean)
    whiten = np.linalg.inv(np.linalg.cholesky(mean))
    ratios = np.linalg.eigvalsh(whiten @ total @ whiten.mT)
    # a = share · mean is monotone for any share from `least` to `most`.
    most = ratios[..., 0].min(axis=0)
    least = ratios.sum(axis=-1).max(axis=0) / (len(length) + 2)
    centre = (frame.drift.max(axis=0) + frame.drift.min(axis=0)) / 2

    def split(chosen_drift: Array, chosen_covariance: Array) -> Split:
        chosen_drift = chosen_drift if drift is None else drift
        return Split(frame, collapse(chosen_drift, 1), collapse(chosen_covariance, 1), carried)

    if covariance is not None:
        return _checked(split(_quietest(frame, ratios), covariance))
    if (least < most).all() and most.min() > 1e-3:
        tight = split(_quietest(frame, ratios), most[:, None, None] * mean)
        if horizon * tight._drift_cost.max() <= 8:
            return tight
    share = np.maximum(np.sqrt(least * np.maximum(most, least)), 1e-3)
    share = np.where(least < most, share, np.maximum(share, ratios[..., -1].max(axis=0) / 3))
    loose = split(centre, share[:, None, None] * mean)
    # Central differences of F's drift need some diffusion in X, even if F must take it out again.
    push = _bulk_drift(loose, length)
    cost = (np.einsum("...ij,...j->...i", whiten, push) ** 2).sum(axis=-1).max(axis=0) * horizon
    lacking = cost > np.where(least < most, 1024, 16) * share
    extra = (push**2).max(axis=0)[..., None] * np.eye(len(length)) * horizon / 16
    return split(centre, loose.covariance + lacking[:, None, None] * extra)


def _quietest(frame: Frame, ratios: Array) -> Array:
    """The drift of the control with the least diffusion, which leaves none for F there."""
    if len(frame.drift) == 1 or len(ratios) == 1:
        return frame.drift.mean(axis=0)
    return np.take_along_axis(frame.drift, ratios[..., :1].argmin(axis=0)[None], axis=0)[0]


def _bulk_drift(split: Split, length: Array) -> Array:
    """b_κ with the mean of F's short jumps, which cancels most of their compensator."""
    drift = split.excess_drift
    for rate, moves in split.jumps(False):
        short = moves.sizes * (np.abs(moves.sizes) < length / 8)
        drift = drift + rate[..., None] * (moves.weights @ short)
    return drift


def _checked(split: Split) -> Split:
    if np.linalg.eigvalsh(split.covariance).min() <= 0:
        raise InputError("The reference volatility must be invertible at every point.")
    if split.excess.max() > STABLE_EXCESS:
        raise InputError(
            f"The scheme is unstable with this reference volatility: the excess diffusion reaches "
            f"{split.excess.max():.3g} times the reference's, and stability needs at most "
            f"{STABLE_EXCESS}. Raise the reference volatility, or let it be chosen."
        )
    return split
