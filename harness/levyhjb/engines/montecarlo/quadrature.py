"""The error of the rules for the jump integrals, which all replicates share and so cannot show.

To first order, another rule moves the value by the change that it makes in the bracket, summed
along the optimally controlled paths. The rules that a march took are compared so with a coarser
rule and, where that is cheap, with a finer one.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from levyhjb.engines.montecarlo.basis import Jet, blocks
from levyhjb.engines.montecarlo.bells import Bells
from levyhjb.engines.montecarlo.forward import Visit
from levyhjb.engines.montecarlo.march import March
from levyhjb.model.arrays import Array
from levyhjb.model.measure import Nodes
from levyhjb.scheme.pointwise import Leaps
from levyhjb.scheme.truncation import Truncation

_SAFETY = 2.0  # on the change, since the errors of two rules may have the same sign
_SHIFTS = 8  # over which thin rules on a line are averaged, to tell their bias from their noise
_CHEAP = 2**17  # numbers in the marks of a rule that is also compared with a finer one
_WORK = 2**24  # evaluations of a basis function in a visit, where states share no work
_LEAST_STATES = 4
_NUMBERS = 2**21  # in the largest array that one evaluation may form


def quadrature_error(run: March, visits: Sequence[Visit]) -> float:
    """The sum over the jump terms of what their rules may move the value by."""
    setting, total = run.setting, 0.0
    thin = [setting.truncations(run.steps, (k + 0.5) / _SHIFTS) for k in range(_SHIFTS)]
    for fine, rules in zip(setting.fine(run.steps), zip(*thin, strict=True), strict=True):
        # A sample of vectors has the fine rule as its mean, and Gauss nodes on a line need not.
        large = fine.large
        if large.marks.shape[1] == 1:
            marks, weights = map(np.concatenate, zip(*(own.large for own in rules), strict=True))
            large = Nodes(marks, weights / _SHIFTS)
        others = [setting.parts // 2, *[2 * setting.parts] * (fine.large.marks.size <= _CHEAP)]
        used = replace(rules[0], large=large)
        compared = [used, *(setting.rule(fine.term, fine.cutoff, parts) for parts in others)]
        sums = np.sum([_collected(run, compared, visit) for visit in visits], axis=0)
        total += _SAFETY * np.abs(sums[1:] - sums[0]).max()
    return float(total)


def _collected(run: March, rules: Sequence[Truncation], visit: Visit) -> Array:
    """By each rule, the mean of one jump term over the visit's paths, times its duration."""
    (t, h), term, count = run.times[visit.step], rules[0].term, len(visit.points)
    steered = "u" in term.size.uses and np.ptp(visit.controls, axis=0).any()
    width = run.basis.size + visit.points.shape[1]  # the numbers formed for one jump
    radial = any(isinstance(family, Bells) for family in run.basis.families)
    if steered or radial or "x" in term.size.uses:  # states then share no work
        most = max(len(rule.large.weights) + len(rule.small.weights) for rule in rules)
        count = min(count, max(_WORK // (most * width), _LEAST_STATES))
        width *= count
    points, controls = visit.points[:count], visit.controls[None, :count]
    known = run.basis.at(points).jet(run.coefficients[visit.step + 1], h)
    rates = term.intensity(t, points[None], controls)[0] * visit.worth[:count]
    state = t, points, controls if steered else controls[:, :1]
    terms = [_jump_term(rule, state, known, max(_NUMBERS // width, 1)) for rule in rules]
    return visit.duration * np.mean(rates * np.array(terms), axis=1)


def _jump_term(
    rule: Truncation, state: tuple[float, Array, Array], known: Jet, block: int
) -> Array:
    """∫ (ψ(x + η) − ψ − compensated η·Dψ) dν at each state, a block of marks at a time."""
    total = np.zeros(len(known.value))
    for own in blocks(max(len(rule.large.weights), len(rule.small.weights)), block):
        large, small = (Nodes(z[own], weights[own]) for z, weights in (rule.large, rule.small))
        leaps = Leaps.of(replace(rule, large=large, small=small), *state)
        total += (leaps.drift * known.gradient).sum(axis=-1)[0]
        total += known.second_order(leaps.volatility)[0]
        if len(large.weights):
            landed = known.landed(leaps.sizes, large.weights)
            total += np.ravel(landed - large.weights.sum() * known.value)
    return total
