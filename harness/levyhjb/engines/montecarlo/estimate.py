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


@dataclass(frozen=True, eq=False)
class Estimate:
    value: float
    errors: dict[str, float]
    bound: tuple[float, float] | None

    @property
    def error(self) -> float:
        """The squares of independent sources add.

        The step and the basis are not independent: shorter steps let a control profit more from
        the ripples of a fit, which extrapolation then doubles. So those two add as they are.
        """
        others = dict(self.errors)
        coupled = others.pop("step", 0.0) + others.pop("basis", 0.0)
        return float(np.linalg.norm([coupled, *others.values()]))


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
    errors = {
        "sampling": half_width(corrected[:, 0]),
        "step": _step_error(values.mean(axis=0), plan.roughness),
        "basis": loss.doubt + doubtful * abs(corrections.mean()) + 1e-5 * plan.scale,
        "tails": np.median([own.audit.unseen for own in replicates]),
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
    """The error that the simulated policy shows, where it shows more than the rest allow.

    Across a wide band of diffusions the step is far from monotone, and may settle on a wrong limit
    at a regular rate. Then only a value that its own policy earns is believed, but for the cost of
    holding each control over a step, which is a few times the change that the last halving made.
    Otherwise the policy can only refute the value from one side, if it is simulated without bias.
    """
    problem, data = plan.setting.problem, plan.setting.problem.coefficients
    earned, noise = _earned(replicates)
    if problem.nonlinearity is not None:
        return 0.0
    if plan.setting.wide_band(plan.watched[:4]):
        gap = abs(earned - result.value)
        held = 4 * abs(np.mean([own.values[-1, 0] - own.values[-2, 0] for own in replicates]))
        return gap if gap > held + 2.5 * noise else 0.0
    every = [*data.running, *(term.size for term in data.jumps)]
    if result.bound is None or any(c.uses & {"t", "x"} for c in every):
        return 0.0
    gap = max(sign * (earned - result.value) for sign in set(Ranges.of(problem).sign) or {-1, 1})
    return 2 * gap if gap > result.error + 3 * noise else 0.0


def _plain(errors: dict[str, float]) -> dict[str, float]:
    return {name: float(size) for name, size in errors.items()}
