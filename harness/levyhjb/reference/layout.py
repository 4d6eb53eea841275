"""From a resolution to a discretisation: the part of refinement that depends on the dimension."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from levyhjb.model.arrays import Array
from levyhjb.model.problem import Problem
from levyhjb.reference.march import BASE, Run, periods
from levyhjb.reference.search import Player, players
from levyhjb.reference.space import Generator, Mesh
from levyhjb.reference.survey import Survey

BUDGET = 1e8  # the work of one run: nodes × steps × a weight for controls and marks
ENTRIES = 3e7  # the numbers in one run's largest table


class TooLarge(Exception):
    """A run would exceed the budget."""


@dataclass(frozen=True)
class Resolution:
    margin: tuple[float, ...]  # by axis, between the states that matter and each end of the mesh
    spacing: tuple[float, ...]  # by axis, where it is finest
    steps: int
    shift: float = 0.0  # of all nodes, in cells

    def finer(self, space: float | Array, time: float) -> "Resolution":
        spacing = tuple(np.divide(self.spacing, space).tolist())
        return Resolution(self.margin, spacing, ceil(self.steps * time - 1e-9))


class Layout(ABC):
    """Meshes around the states `at`. The `core` is the box, well inside, that holds them."""

    first: Resolution
    graded = False  # then coarse runs hardly see the ends of the domain, and a fine one checks them
    peaks: Array = np.empty(0)  # the obstacle's steps and concave kinks, if nodes are put on them
    levels: int  # the fewest runs from which an error is estimated
    patience: int  # steps to try a domain: a few long implicit ones have fatter tails than is true

    def __init__(self, problem: Problem, survey: Survey, at: Array, budget: float) -> None:
        self.problem, self.survey, self.budget = problem, survey, budget
        self.spread = spread = np.array([extent.spread for extent in survey.extents])
        low, high = at.min(axis=0), at.max(axis=0)
        self.core = np.array([low - spread / 4, high + spread / 4])
        # Neighbours keep an error that changes sign at a lone point from looking small.
        aside = np.diag(spread / 8)
        self.watched = np.concatenate([at, low - aside, high + aside])

    @abstractmethod
    def rung(self, index: int) -> float:
        """How much finer than the first run this one is."""

    @abstractmethod
    def mesh(self, level: Resolution) -> Mesh: ...

    @abstractmethod
    def generator(self, level: Resolution) -> Generator:
        """Raises TooLarge, before anything large is allocated, if a run is past the budget."""

    def misalignment(self, run: Run) -> float | None:
        """The error from where rough places fall between nodes, if it is known without a shift."""
        return None

    def resolves_layers(self, run: Run) -> bool:
        """Whether a run follows the solution into a region where the discount is huge."""
        return True

    def game(self, level: Resolution) -> tuple[Player, ...]:
        return players(self.problem, max(level.steps / BASE, 1))

    def wider(self, level: Resolution, tol: float) -> tuple[Resolution, Resolution]:
        """The next domain to try, and one beyond it.

        A feature on which only the rarest jumps land changes nothing until the domain holds it. So
        the second goes as far as those jumps, if a small share of the budget allows.
        """
        negligible = 1e-3 * tol / (np.abs(self.mesh(level).start).max() + tol)
        pairs = zip(self.survey.extents, level.margin, strict=True)
        wider = np.array([extent.wider(margin, negligible) for extent, margin in pairs])
        farthest = np.array([extent.farthest(negligible) for extent in self.survey.extents])
        for most in (32, 8, 3, 1.5):
            margin = np.clip(farthest, 1.5 * wider, most * wider)
            widest = replace(level, margin=tuple(margin.tolist()))
            if (margin == 1.5 * wider).all() or self.affords(widest.finer(2, 8)):
                break
        return replace(level, margin=tuple(wider.tolist())), widest

    def affords(self, level: Resolution) -> bool:
        try:
            self.generator(level)
        except TooLarge:
            return False
        return True

    def afford(self, level: Resolution, nodes: int, weight: float, entries: float) -> None:
        """`weight` is the work at one node in one step, and `entries` the largest table."""
        steps = sum(period.steps for period in periods(self.survey.breaks, level.steps))
        work = nodes * steps * weight
        if entries > ENTRIES or work > self.budget:
            raise TooLarge(
                f"A run with {nodes:,} nodes and {steps:,} steps needs work {work:.2g} and "
                f"{entries:.2g} numbers, against a budget of {self.budget:.2g} and {ENTRIES:.2g}."
            )
