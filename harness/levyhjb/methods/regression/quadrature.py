"""The error of the rules for the jump integrals, which all replicates share and so cannot show.

To first order, another rule moves the value by the change that it makes in the bracket, summed
along the optimally controlled paths. The rules that a march took are compared so with a coarser
rule and, where that is cheap, with a finer one.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from levyhjb.methods.regression.basis import BasisJet
from levyhjb.methods.regression.march import March
from levyhjb.methods.regression.radial import GaussianRadial
from levyhjb.methods.regression.validation import Visit
from levyhjb.model import Array, blocks
from levyhjb.model.measures.base import Nodes
from levyhjb.scheme.hamiltonian import mcq
from levyhjb.scheme.truncation import Truncation

_SAFETY = 2.0  # on the change, since the errors of two rules may have the same sign
_SHIFTS = 8  # over which thin rules on a line are averaged, to tell their bias from their noise
_CHEAP = 2**17  # numbers in the marks of a rule that is also compared with a finer one
_WORK = 2**24  # evaluations of a basis function in a visit, where states share no work
_LEAST_STATES = 4
_NUMBERS = 2**21  # in the largest array that one evaluation may form


def quadrature_error(run: March, visits: Sequence[Visit]) -> float:
    """The sum over the jump terms of what their rules may move the value by."""
    context, total = run.context, 0.0
    thin = [context.truncations(run.steps, (k + 0.5) / _SHIFTS) for k in range(_SHIFTS)]
    for fine, rules in zip(context.fine(run.steps), zip(*thin, strict=True), strict=True):
        # A sample of vectors has the fine rule as its mean, and Gauss nodes on a line need not.
        large = fine.large
        if large.marks.shape[1] == 1:
            marks, weights = map(np.concatenate, zip(*(own.large for own in rules), strict=True))
            large = Nodes(marks, weights / _SHIFTS)
        others = [context.parts // 2, *[2 * context.parts] * (fine.large.marks.size <= _CHEAP)]
        used = replace(rules[0], large=large)
        compared = [used, *(context.rule(fine.term, fine.cutoff, parts) for parts in others)]
        sums = np.sum([_collected(run, compared, visit) for visit in visits], axis=0)
        total += _SAFETY * np.abs(sums[1:] - sums[0]).max()
    return float(total)


def _collected(run: March, rules: Sequence[Truncation], visit: Visit) -> Array:
    """By each rule, the mean of one jump term over the visit's paths, times its duration."""
    (t, h), term, count = run.times[visit.step], rules[0].term, len(visit.points)
    steered = "u" in term.size.uses and np.ptp(visit.controls, axis=0).any()
    width = run.basis.size + visit.points.shape[1]  # the numbers formed for one jump
    radial = any(isinstance(family, GaussianRadial) for family in run.basis.families)
    if steered or radial or "x" in term.size.uses:  # states then share no work
        most = max(len(rule.large.weights) + len(rule.small.weights) for rule in rules)
        count = min(count, max(_WORK // (most * width), _LEAST_STATES))
        width *= count
    points, controls = visit.points[:count], visit.controls[None, :count]
    jet = run.basis.at(points).jet(run.coefficients[visit.step + 1], h)
    rates = term.intensity(t, points[None], controls)[0] * visit.worth[:count]
    state = t, points, controls if steered else controls[:, :1]
    terms = [_jump_term(rule, state, jet, max(_NUMBERS // width, 1)) for rule in rules]
    return visit.duration * np.mean(rates * np.array(terms), axis=1)


def _jump_term(
    rule: Truncation, state: tuple[float, Array, Array], jet: BasisJet, block: int
) -> Array:
    """∫ (ψ(x + η) − ψ − compensated η·Dψ) dν at each state, a block of marks at a time."""
    total = np.zeros(len(jet.value))
    for own in blocks(max(len(rule.large.weights), len(rule.small.weights)), block):
        large, small = (Nodes(z[own], weights[own]) for z, weights in (rule.large, rule.small))
        total += mcq(jet, replace(rule, large=large, small=small).at(*state))[0]
    return total
