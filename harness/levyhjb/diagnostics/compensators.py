"""Rules for the integral over the marks that a change of coordinates adds to the drift."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.interpolative import interp_decomp

from levyhjb.model import Array, JumpTerm
from levyhjb.model.measures.base import Detail, Nodes

_PRECISION, _ALLOWED = 1e-9, 1e-6  # of the largest integral: a short rule's aim, and its test
_MOST_MARKS = 48  # in a short rule; with more, the drift would cost more than the rest of a step


def whole_rule(term: JumpTerm, horizon: float, parts: int, least: float) -> Nodes:
    """For all the marks of a term, but those at which fewer than `least` jumps are expected."""
    cutoff, detail = term.cutoff(horizon), Detail(parts=parts, edge=term.compensate == "small")
    both = term.measure.nodes(cutoff, detail=detail), term.measure.small_nodes(cutoff, parts)
    marks, weights = map(np.concatenate, zip(*both, strict=True))
    kept = weights * horizon > least
    return Nodes(marks[kept], weights[kept])


def short_rule(rule: Nodes, integrands: Callable[[Array], Array]) -> Nodes | None:
    """A few of the marks, weighted to give the same integrals, or None if a few cannot.

    `integrands(marks)` has a row for each sample of the integrand. An interpolative decomposition
    of half of them chooses the marks, and the other half tests the result.
    """
    if len(rule.weights) <= _MOST_MARKS:
        return rule
    terms = integrands(rule.marks) * rule.weights
    terms = terms[np.isfinite(terms).all(axis=1)]
    if not (known := terms[: len(terms) // 2]).any():
        return None if terms.any() or not len(terms) else Nodes(rule.marks[:0], rule.weights[:0])
    count, order, shares = interp_decomp(known, _PRECISION, rand=False)
    chosen, factors, totals = order[:count], 1 + shares.sum(axis=1), terms.sum(axis=1)
    miss = np.abs(terms[:, chosen] @ factors - totals).max()
    if count > _MOST_MARKS or not miss <= _ALLOWED * np.abs(totals).max():
        return None
    return Nodes(rule.marks[chosen], rule.weights[chosen] * factors)
