"""Seeded problems with exact answers, which have nothing in common with the library of cases."""

from levyhjb.experiments.generated import controlled, layered, perpetual, transformed
from levyhjb.experiments.generated.dice import Dice, Generated

# The solver is developed on the seeds below this, and judged on those from it on. A seed that has
# led to a change of the solver is spent: then move this on by a thousand.
HELD_OUT = 1_001_000

FAMILIES = {
    "terminal payoff": transformed.terminal_payoff,
    "running payoff": transformed.running_payoff,
    "broken coefficients": layered.broken,
    "barrier by discount": layered.barrier,
    "bang-bang control": layered.bang_bang,
    "manufactured control": controlled.manufactured,
    "perpetual option": perpetual.option,
    "two dimensions": transformed.plane,
}


def family(seed: int) -> str:
    """The families take turns."""
    return list(FAMILIES)[seed % len(FAMILIES)]


def generate(seed: int) -> Generated:
    return FAMILIES[family(seed)](Dice(seed))
