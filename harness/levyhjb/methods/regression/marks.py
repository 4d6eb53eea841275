"""Small quadrature rules for a Lévy measure, drawn afresh for each step of a regression.

Marks on a line are cut into panels, and each panel gives its two Gauss nodes. Of marks that are
vectors a sample is kept. Edges and samples are drawn afresh for each step, so that errors do not
add up from step to step, and replicates show them.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from levyhjb.methods.regression import tuning
from levyhjb.model import Array
from levyhjb.model.measures.base import Nodes
from levyhjb.scheme.truncation import Truncation

_KEPT = 8  # fine rules whose shared parts are kept, for the steps that thin them again
_GOLDEN = (5**0.5 - 1) / 2
_FLAT = 1e-14  # the share of the largest variance below which a direction counts as having none


def thinned(fine: Truncation, panels: int, shift: float, horizon: float) -> Truncation:
    """The same term with a few nodes for each panel and component; `shift` lies in [0, 1)."""
    marks, weights = fine.large
    small = _one_a_side(fine)
    count = 2 * panels if marks.shape[1] == 1 else 16 * panels
    if len(weights) <= count:
        return replace(fine, small=small)
    if marks.shape[1] > 1:
        return replace(fine, large=_sampled(fine, count, shift, horizon), small=small)
    order = np.argsort(marks[:, 0])
    order = order[weights[order] > 1e-30 * weights.max()]
    z, weights = marks[order, 0], weights[order]
    scale = 10 * _typical(z, weights, horizon)
    shares = weights**0.25 * np.abs(np.gradient(z / (np.abs(z) + scale))) ** 0.75
    panel = np.floor((np.cumsum(shares) - shares / 2) / shares.sum() * (panels - 1) + shift)
    if fine.term.compensate == "small":  # no panel may straddle the compensator's edge
        panel += np.sign(z) * (np.abs(z) > 1)
    # On this scale a heavy tail has moments, and a light one is as good as unchanged.
    places, masses = _gauss(np.arcsinh(z / scale), weights, np.unique_inverse(panel)[1])
    return replace(fine, large=Nodes(scale * np.sinh(places)[:, None], masses), small=small)


class ArrivalRates(NamedTuple):
    """Rates of arrival for the large nodes of a rule, ready to be drawn from."""

    rates: Array
    order: Array  # of the nodes, by their first component
    levels: Array  # the running sums of the rates in that order

    @classmethod
    def of(cls, marks: Array, rates: Array) -> "ArrivalRates":
        order = np.argsort(marks[:, 0], kind="stable")
        return cls(rates, order, np.cumsum(rates[order]))

    def draw(self, probabilities: Array) -> Array:
        """The numbers of nodes, from uniform numbers."""
        places = np.searchsorted(self.levels[:-1], probabilities * self.levels[-1:], "right")
        return self.order[places]


@lru_cache(_KEPT)
def arrival_rates(rule: Truncation) -> ArrivalRates:
    return ArrivalRates.of(*rule.large)


@lru_cache(_KEPT)
def tail_rates(rule: Truncation, horizon: float) -> ArrivalRates:
    """Further rates of arrival, under which a few thousand paths see even one jump in a billion."""
    nodes = rule.large
    rates = np.zeros(len(nodes.weights))
    for side in (nodes.marks[:, 0] < 0, nodes.marks[:, 0] >= 0):
        order = np.flatnonzero(side)[np.argsort(-np.linalg.norm(nodes.marks[side], axis=1))]
        chances = horizon * np.cumsum(nodes.weights[order])
        boost = (chances + tuning.RAREST) ** -tuning.TAIL_POWER
        rates[order] = nodes.weights[order] * boost * (chances < tuning.TAIL)
    return ArrivalRates.of(nodes.marks, tuning.TAIL_RATE * rates)


def _sampled(fine: Truncation, count: int, shift: float, horizon: float) -> Nodes:
    """A stratified sample, in which the marks weigh as their effects do.

    The place within a stratum moves on by the golden ratio. If it stayed, rays that are alike would
    all be sampled at the same few distances.

    Its weights are not adjusted to match moments: that would trade noise for a bias of the order
    dimension / count, which no replicate shows.
    """
    (marks, weights), chances = fine.large, count * _chances(fine, horizon)
    places = np.arange(count) + (shift + _GOLDEN * np.arange(count)) % 1
    kept, hits = np.unique_counts(np.searchsorted(np.cumsum(chances)[:-1], places, "right"))
    return Nodes(marks[kept], hits * weights[kept] / chances[kept])


@lru_cache(_KEPT)
def _chances(fine: Truncation, horizon: float) -> Array:
    """Each mark's share of the whitened variance, so that no direction is lost for being short.

    Long marks count as if they were of a typical length. With no compensator a short jump acts in
    proportion to its length, so half of the sample is drawn by that.
    """
    marks, weights = fine.large
    lengths = np.linalg.norm(marks, axis=1)
    bounded = marks / np.hypot(lengths, 3 * _typical(lengths, weights, horizon))[:, None]
    variances, axes = np.linalg.eigh(bounded.T * weights @ bounded)
    effects = np.square(bounded @ axes) @ (1 / np.maximum(variances / variances[-1], _FLAT)) + 1e-12
    powers = [1, 0.5] if fine.term.compensate == "none" else [1]
    return np.mean([weights * effects**p / (weights @ effects**p) for p in powers], axis=0)


def _typical(z: Array, weights: Array, horizon: float) -> float:
    """The size of a long jump: one in ten, or one in a horizon if that is rarer."""
    order = np.argsort(-np.abs(z))
    place = np.searchsorted(np.cumsum(weights[order]), min(weights.sum() / 10, 1 / horizon))
    return float(np.abs(z[order[place]])) or 1.0


def _gauss(places: Array, weights: Array, panel: Array) -> tuple[Array, Array]:
    """For each panel, the two nodes that have its mass, mean, variance and skewness."""
    mass = np.bincount(panel, weights)
    mean = np.bincount(panel, weights * places) / mass
    offsets = places - mean[panel]
    variance, third = (np.bincount(panel, weights * offsets**power) / mass for power in (2, 3))
    lean = third / (2 * variance + 1e-100)
    half = np.sqrt(lean**2 + variance) + 1e-100
    side = np.array([[-1], [1]])
    return (mean + lean + side * half).ravel(), (mass * (1 - side * lean / half) / 2).ravel()


@lru_cache(_KEPT)
def _one_a_side(fine: Truncation) -> Nodes:
    """A node on each principal half-axis, in place of the small nodes.

    They keep the covariance. They keep the mean too where no compensator cancels it, and else the
    third moment along each axis.
    """
    small, power = fine.small, 1 if fine.term.compensate == "none" else 2
    dimension = small.marks.shape[1]
    if len(small.weights) <= 2 * dimension:
        return small
    axes = np.linalg.eigh(small.marks.T * small.weights @ small.marks)[1].T
    marks, weights = [], []
    for way in (*-axes, *axes):
        along = np.maximum(small.marks @ way, 0)
        moments = small.weights * along**power
        if moments.sum() > 0:
            place = moments @ along / moments.sum()
            marks.append(place * way)
            weights.append(moments.sum() / place**power)
    return Nodes(np.reshape(marks, (-1, dimension)), np.array(weights))
