"""Tools from Fahim (2011) that are of use outside `solve`: θ_κ, rules for the cutoff, and MCQ."""

from levyhjb.scheme.kappa import Windows, kappa_windows, power_rule, rate_rule, theta, theta_rule
from levyhjb.scheme.mcq import Sampled, levy_generator, levy_integral

__all__ = [
    "Sampled",
    "Windows",
    "kappa_windows",
    "levy_generator",
    "levy_integral",
    "power_rule",
    "rate_rule",
    "theta",
    "theta_rule",
]
