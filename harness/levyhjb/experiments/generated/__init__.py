"""Seeded problems with exact answers, which have nothing in common with the library of cases."""

from levyhjb.experiments.generated import (
    controlled,
    edges,
    interventions,
    layered,
    many,
    natural,
    perpetual,
    transformed,
)
from levyhjb.experiments.generated.dice import Dice, Generated
from levyhjb.model.errors import check_choice

# The solver is developed on the seeds below this, and judged on those from it on. A seed that has
# led to a change of the solver is spent: then count a thousand more as spent in its pool.
HELD_OUT = 1_001_000
SPENT = {"edges": 3000, "interventions": 1000}  # seeds from there on, by pool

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
# Each pool deals the seeds to its own families, so a new pool leaves the others' problems alone.
POOLS = {
    "general": FAMILIES,
    "natural": natural.FAMILIES,
    "edges": edges.FAMILIES,
    "interventions": interventions.FAMILIES,
    "many": many.FAMILIES,
}


def family(seed: int, pool: str = "general") -> str:
    """A pool's families take turns."""
    check_choice("pool", pool, tuple(POOLS))
    return list(POOLS[pool])[seed % len(POOLS[pool])]


def generate(seed: int, pool: str = "general") -> Generated:
    name = family(seed, pool)
    return POOLS[pool][name](Dice(seed))
