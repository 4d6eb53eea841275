"""From replicates to a value, and a 95% interval that counts the biases of step and basis."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from levyhjb.engines.montecarlo.plan import Plan
from levyhjb.engines.montecarlo.replicate import Replicate
from levyhjb.model.arrays import Array
from levyhjb.scheme.coordinates import Ranges


@dataclass(frozen=True, eq=False)
class Estimate:
    value: float
    errors: dict[str, float]
    bound: tuple[float, float] | None

    @property
    def error(self) -> float:
        """The sources are independent and each is a 95% half-width, so their squares add."""
        return float(np.linalg.norm(list(self.errors.values())))


def estimate(plan: Plan, replicates: Sequence[Replicate]) -> Estimate:
    """Extrapolate three levels whose steps halve, and add what the audit says the fits left out."""
    values = np.array([own.values for own in replicates])
    coarse, fine = (2 * values[:, 1:] - values[:, :-1]).swapaxes(0, 1)
    corrections = np.array([own.audit.corrections.mean() for own in replicates])
    corrected = fine + corrections[:, None]
    changes = np.abs((fine - coarse).mean(axis=0))
    extrapolated = (fine - values[:, -1])[:, 0].mean()
    loss = np.mean([abs(own.loss) for own in replicates if own.loss is not None])
    errors = {
        "sampling": half_width(corrected[:, 0]),
        # A difference that happens to vanish at one state must not pass for convergence.
        "step": np.hypot(max(changes[0], np.sqrt(np.mean(changes**2))), extrapolated / 20),
        "basis": loss + abs(corrections.mean()) / 4 + 1e-5 * plan.scale,
        "tails": np.median([own.audit.unseen for own in replicates]),
    }
    if plan.setting.within:
        residuals = np.mean([own.elsewhere for own in replicates])
        errors["region"] = max(map(half_width, fine.T)) + changes.max() + 2 * residuals
    result = Estimate(float(corrected[:, 0].mean()), _plain(errors), policy_value(plan, replicates))
    return _consistent(plan, result)


def half_width(samples: Array) -> float:
    """Of Student's 95% interval for the mean."""
    return float(stdtrit(len(samples) - 1, 0.975) * samples.std(ddof=1) / np.sqrt(len(samples)))


def policy_value(plan: Plan, replicates: Sequence[Replicate]) -> tuple[float, float] | None:
    """What the fitted policy earns, with its standard error, unless that would bound nothing."""
    problem = plan.setting.problem
    if problem.nonlinearity is not None or (problem.minimize and problem.maximize):
        return None
    payoffs = np.concatenate([own.audit.payoffs for own in replicates])
    return float(payoffs.mean()), float(payoffs.std(ddof=1) / np.sqrt(len(payoffs)))


def _consistent(plan: Plan, result: Estimate) -> Estimate:
    """Widen an interval that the policy's value refutes, where that is simulated without bias."""
    data = plan.setting.problem.coefficients
    every = [*data.running, *(term.size for term in data.jumps)]
    if result.bound is None or any(c.uses & {"t", "x"} or data.discount.uses for c in every):
        return result
    earned, noise = result.bound
    signs = set(Ranges.of(plan.setting.problem).sign) or {-1, 1}
    gap = max(sign * (earned - result.value) for sign in signs)
    if gap <= result.error + 3 * noise:
        return result
    return Estimate(result.value, {**result.errors, "bound": 2 * gap}, result.bound)


def _plain(errors: dict[str, float]) -> dict[str, float]:
    return {name: float(size) for name, size in errors.items()}
