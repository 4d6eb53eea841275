"""Which scheme is sound for a problem."""

import numpy as np

from levyhjb.engines.grid.layout import Layout, Resolution
from levyhjb.engines.grid.steppers import FahimStepper, Scheme
from levyhjb.model.problem import Problem
from levyhjb.scheme.fahim import Fahim
from levyhjb.scheme.policy import Policy
from levyhjb.scheme.split import Split
from levyhjb.scheme.survey import Survey


def choose_scheme(survey: Survey) -> tuple[Scheme, str]:
    """A monotone scheme wherever there is one, and the reason for it."""
    problem, data = survey.problem, survey.problem.coefficients
    if problem.nonlinearity is not None:
        return Fahim(), "only Fahim's scheme takes a nonlinearity that is given as a function"
    uniform = dynamics_are_uniform(problem)
    if uniform and problem.minimize is None and problem.maximize is None:
        return Policy(), "with no control and dynamics constant in x, its transition is exact"
    touched = [j for j in data.jumps if "u" in j.size.uses | j.intensity.uses]
    if uniform and not all(term.measure.finite for term in touched):
        return Policy(), "it takes controlled small jumps exactly, with no cutoff to limit the step"
    layout = Layout(survey, Resolution(mesh=-1))
    stepper = FahimStepper(layout, layout.cutoffs(Fahim(), problem.horizon), Fahim())
    splits = [stepper.split(t) for t in survey.clock.samples]
    obstacle = next(filter(None, (not_monotone(s, problem.horizon / 256) for s in splits)), "")
    if not obstacle:
        return Fahim(), "its steps are monotone here, and need fewer refinements"
    if problem.dimension > 1 and not all(split.frame.uniform for split in splits):
        return Fahim(), "it is the only one for dynamics that depend on several state components"
    return Policy(), f"Fahim's scheme would not be monotone: {obstacle}"


def dynamics_are_uniform(problem: Problem) -> bool:
    return not any("x" in c.uses for c in problem.coefficients.acting)


def not_monotone(split: Split, h: float) -> str:
    """The condition for monotonicity that a step of Fahim's scheme breaks, if any."""
    if split.least_weight(h) >= -1e-12:
        return ""
    if split.least_weight(0.0) >= -1e-12:
        return f"hθ is {h * split.theta().max():.3g}, more than the weights have room for"
    if split.excess.min() >= -1e-9 and not np.isfinite(split.theta()).all():
        return "the remainder has drift where it has no diffusion"
    return "no reference diffusion a has 0 ≤ aᵘ and tr(a⁻¹aᵘ) ≤ 2 for every control"
