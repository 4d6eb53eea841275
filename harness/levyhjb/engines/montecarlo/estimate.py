"""From replicates to a value and its error bar.

Only the `sampling` term is statistics: Student's 95% interval over the replicates. The others
estimate biases, from the change that a shorter step, another basis or another rule makes. They
carry no level of confidence, and so neither does the bar.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from levyhjb.engines.montecarlo.plan import Plan
from levyhjb.engines.montecarlo.replicate import Replicate
from levyhjb.engines.montecarlo.roughness import Roughness
from levyhjb.model.arrays import Array
from levyhjb.scheme.coordinates import Ranges

MOST_UNEXPLAINED = 0.1  # of the data's variance
_PAST_A_JUMP = 0.5  # of the last change, which extrapolation may leave where a coefficient jumps
_LEAST_RATIO = 1.1  # of one change to the next, so that their series has a sum
_UNSETTLED = 1.5  # on that sum, for an order that has yet to set in
_UNMET = 3  # an event that none of n paths meets has, at the 95% level, a chance below 3/n
_HELD = 4  # times the last level's change, which is what holding a policy over steps may cost
_DEVIATIONS = 2.5  # standard errors of the simulated payoff, within which a gap is noise


@dataclass(frozen=True, eq=False)
class Estimate:
    value: float
    errors: dict[str, float]
    bound: tuple[float, float] | None

    @property
    def error(self) -> float:
        """Biases have no reason to cancel, so the terms add as they are."""
        return sum(self.errors.values())


def estimate(plan: Plan, replicates: Sequence[Replicate]) -> Estimate:
    """Extrapolate three levels whose steps halve, and add what the audit says the fits left out."""
    values = np.array([own.values for own in replicates])
    coarse, fine = (2 * values[:, 1:] - values[:, :-1]).swapaxes(0, 1)
    corrections = np.array([own.audit.corrections.mean() for own in replicates])
    corrected = fine + corrections[:, None]
    changes = np.abs((fine - coarse).mean(axis=0))
    loss = next(own.loss for own in replicates if own.loss is not None)
    # A control of the diffusion profits from a fit's ripples, and the more so the shorter the step.
    # The correction, which is known on the last level alone, then leaves some of that in.
    doubtful = 3 / 4 if plan.setting.curved else 1 / 4
    # A fit is worst where states are few, so rare paths can carry most of the correction.
    collected = np.abs([own.audit.corrections for own in replicates])
    rare = _UNMET * collected.max() / collected.size
    errors = {
        "sampling": half_width(corrected[:, 0]),
        "step": _step_error(values.mean(axis=0), plan.roughness),
        "basis": loss.doubt + doubtful * abs(corrections.mean()) + 1e-5 * plan.scale,
        "tails": np.median([own.audit.unseen for own in replicates]) + rare,
    }
    if plan.setting.problem.coefficients.jumps:
        errors["quadrature"] = max(own.quadrature for own in replicates)
    if plan.unexplained > MOST_UNEXPLAINED:  # too much is missing for an expansion in it
        errors["basis"] += np.sqrt(plan.unexplained) * plan.scale
    if plan.setting.within:
        residuals = np.mean([own.elsewhere for own in replicates])
        errors["region"] = max(map(half_width, fine.T)) + changes.max() + 2 * residuals
    value = float(corrected[:, 0].mean()) + loss.correction
    result = Estimate(value, _plain(errors), policy_value(plan, replicates))
    gap = _disagreement(plan, result, replicates)
    return replace(result, errors={**result.errors, "policy": gap}) if gap else result


def _step_error(levels: Array, roughness: Roughness) -> float:
    """What extrapolation at first order leaves, from three levels' values at the watched states.

    Differences are also measured over all the states, so that one which happens to vanish at `at`
    cannot pass for convergence. If they shrink slowly, the rest of their series is added. If they
    halve, what is left is of second order: a third of the last change, for which half is allowed.

    A kink in a coefficient leaves a term below the second order. Across a jump the order is still
    1, but its constant depends on the distance from the jump, and levels can halve by accident.
    A jump of the diffusion has the order ½, or the lower one that the levels show.
    """
    older, newer = np.diff(levels, axis=0)
    sizes = np.sqrt(np.mean(np.square([older, newer, 2 * newer - older]), axis=1))
    ratio = sizes[0] / (sizes[1] + 1e-300)
    regular = abs(ratio - 2) < 0.1 and not (roughness.jumps or roughness.kinks)
    slowness = 2 if regular else np.clip(ratio - 1, 0.3, 1)
    change = max(abs(2 * newer[0] - older[0]), sizes[2])
    last = newer[0] / 25
    if roughness.in_diffusion:
        seen = np.clip(abs(older[0]) / (abs(newer[0]) + 1e-300), _LEAST_RATIO, np.sqrt(2))
        rest = max(abs(newer[0]) * (2 - seen) / (seen - 1), np.sqrt(2) * sizes[1])
        last = _UNSETTLED * rest
    elif roughness.jumps:
        last = _PAST_A_JUMP * max(abs(newer[0]), sizes[1])
    return float(np.hypot(change / slowness, last))


def half_width(samples: Array) -> float:
    """Of Student's 95% interval for the mean."""
    return float(stdtrit(len(samples) - 1, 0.975) * samples.std(ddof=1) / np.sqrt(len(samples)))


def policy_value(plan: Plan, replicates: Sequence[Replicate]) -> tuple[float, float] | None:
    """What the fitted policy earns, with its standard error, unless that would bound nothing."""
    problem = plan.setting.problem
    if problem.nonlinearity is not None or (problem.minimize and problem.maximize):
        return None
    return _earned(replicates)


def _earned(replicates: Sequence[Replicate]) -> tuple[float, float]:
    """The mean payoff and its standard error. A replicate's paths share their samples of marks."""
    payoffs = np.array([own.audit.payoffs for own in replicates])
    samples = [payoffs.ravel(), *[payoffs.mean(axis=1)] * replicates[0].run.setting.vector_marks]
    return float(payoffs.mean()), float(max(own.std(ddof=1) / np.sqrt(own.size) for own in samples))


def _disagreement(plan: Plan, result: Estimate, replicates: Sequence[Replicate]) -> float:
    """The gap between the value and what its own policy earns, if nothing else explains it.

    A step that must take diffusion out again is far from monotone, and its levels can settle on a
    wrong limit at a regular rate. The value is then believed only if its policy earns it, but for
    noise and the cost of holding controls over a step. So it is with no control at all. Otherwise
    the policy may be the poorer of the two, and refutes the value only by doing better.
    """
    problem = plan.setting.problem
    if problem.nonlinearity is not None:
        return 0.0
    earned, noise = _earned(replicates)
    held = _HELD * abs(np.mean([own.values[-1, 0] - own.values[-2, 0] for own in replicates]))
    gain, doubt = earned - result.value, _DEVIATIONS * noise
    if problem.coefficients.linear or plan.setting.blurs(plan.watched[:4], plan.basis.increments):
        return abs(gain) + doubt if abs(gain) > held + doubt else 0.0
    data = problem.coefficients
    biased = any(c.uses & {"t", "x"} for c in (*data.acting, data.reward))
    gain = min(sign * gain for sign in Ranges.of(problem).sign)  # in a game it is never positive
    return gain + doubt if gain > result.error + biased * held + doubt else 0.0


def _plain(errors: dict[str, float]) -> dict[str, float]:
    return {name: float(size) for name, size in errors.items()}
