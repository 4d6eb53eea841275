"""The integrals, searches and differential equations of the references.

Each routine returns a result together with its error, or raises AccuracyError.
"""

from collections.abc import Callable, Iterable
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate

from levyhjb import AccuracyError, InputError, Reference
from levyhjb_cases.common import Array

ROUNDING = 16 * float(np.finfo(float).eps)  # the relative error of a short formula
NORMAL_REACH = 9.0  # deviations, beyond which lies a mass of 2e-19
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_WANTED, _TOLERATED = 1e-13, 1e-8  # an integral's relative error; rounding can forbid the first
_MOST_PANELS = 20_000  # about a second's work
_GOLDEN = (np.sqrt(5) - 1) / 2
_MOST_SECTIONS = 3100  # enough to shrink the largest float to the smallest
_FINE, _COARSE = 1e-13, 1e-10  # the tolerances of a differential equation's two solutions
_MOST_SLOPES = 200_000  # a stiff equation would take an explicit method for ever


class Maximum(NamedTuple):
    """Where a maximum is, how high, and the error of that height."""

    place: float
    height: float
    error: float


def reference(kind: str, solution: Callable[[float, Array], tuple[Array, Any]]) -> Reference:
    """From a function of a time and of states (n, d) that gives values (n,) and their errors."""

    def compute(times: Array, states: Array, tol: float) -> tuple[Array, float]:
        with np.errstate(over="ignore"):
            values, errors = zip(*(solution(t, states) for t in times.tolist()), strict=True)
        if np.isinf(values).any():
            raise InputError(
                "The value is beyond the range of floating point at these parameters. "
                "Shorten the horizon, or make the parameters less extreme."
            )
        return np.array(values), float(max(map(np.max, errors)) + np.finfo(float).tiny)

    return Reference(kind, compute)


def unsettled(what: str) -> AccuracyError:
    return AccuracyError(
        f"The reference cannot vouch for a value at these parameters: {what}. "
        "Make the parameters less extreme."
    )


def panels(low: float, high: float, width: float = 1.0, least: int = 1) -> Array:
    """The edges of at least `least` equal panels, none wider than `width`."""
    if not (high - low) / width < _MOST_PANELS:
        raise unsettled("an integrand spreads too far")
    return np.linspace(low, high, max(int(np.ceil((high - low) / width)), least) + 1)


def integral(
    function: Callable[[Array], Array], edges: Array, atol: float = 0.0
) -> tuple[float, float]:
    """The integral and its error, by Gauss's rule on panels that are halved until they agree.

    The caller knows where the integrand lives, and lays the `edges` so that no part of it can hide
    between nodes. An integrand that overflows has an infinite integral.
    """

    def gauss(starts: Array, widths: Array) -> Array:
        points = starts[:, None] + widths[:, None] * (1 + _POINTS) / 2
        return function(points.ravel()).reshape(points.shape) @ _WEIGHTS * widths / 2

    starts, widths = edges[:-1], np.diff(edges)
    total = error = size = 0.0
    with np.errstate(over="ignore"):
        coarse, spent = gauss(starts, widths), 0
        while True:
            starts, widths = np.append(starts, starts + widths / 2), np.tile(widths / 2, 2)
            halves = gauss(starts, widths).reshape(2, -1)
            fine, spent = halves.sum(axis=0), spent + len(starts)
            if np.isinf(fine.sum()):
                return float(fine.sum()), 0.0
            gaps, scale = np.abs(fine - coarse), size + np.abs(fine).sum()
            done = gaps <= (_WANTED * scale + atol) / len(edges)
            if spent > _MOST_PANELS:
                if not gaps.sum() <= _TOLERATED * scale + atol:
                    raise unsettled("an integral does not converge")
                done[:] = True
            total, error = total + fine[done].sum(), error + gaps[done].sum()
            size += np.abs(fine[done]).sum()
            if done.all():
                return float(total), float(error + _WANTED * size)
            again = np.tile(~done, 2)
            starts, widths, coarse = starts[again], widths[again], halves.ravel()[again]


def normal_rule(size: int, reach: float) -> tuple[Array, Array]:
    """The trapezoidal rule for a standard normal: exponentially accurate on smooth functions."""
    nodes = np.linspace(-reach, reach, size)
    weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()


def settled(
    compute: Callable[[int], Any], sizes: Iterable[int], atol: float, rtol: float = 0.0
) -> tuple[int, Any, float]:
    """The first size of a rule whose results agree with the last one's, they, and their gap."""
    before = np.nan
    for size in sizes:
        result = compute(size)
        with np.errstate(invalid="ignore"):
            gaps = np.abs(result - before)
        if np.isfinite(gaps).all() and (gaps <= atol + rtol * np.abs(result)).all():
            return size, result, float(np.max(gaps))
        before = result
    raise unsettled("a quadrature does not converge within its limit of work")


def maximise(function: Callable[[float], tuple[float, float]], high: float) -> Maximum:
    """The maximum on [0, high] of a concave or convex function, which gives a value and its error.

    The function may be −∞ from some point on. Golden sections only compare heights, and leave such
    a plateau to the left. They stop once concavity leaves no room for a higher value.
    """

    def at(place: float) -> Maximum:
        point = Maximum(place, *function(place))
        if np.isnan(point.height):
            raise unsettled(f"the objective is undefined at the control {place:g}")
        return point

    ends = a, d = at(0.0), at(high)
    b, c = at((1 - _GOLDEN) * high), at(_GOLDEN * high)
    for _ in range(_MOST_SECTIONS):
        best = max(*ends, b, c, key=lambda point: point.height)
        if np.isinf(best.height):
            return best
        if c.height > -np.inf:
            inside = min(b.height - a.height, c.height - d.height)
            room = max(abs(b.height - c.height), inside) / _GOLDEN
            if room <= best.error or not a.place < b.place < c.place < d.place:
                return best._replace(error=room + 2 * best.error)
        if b.height >= c.height:
            b, c, d = at(c.place - _GOLDEN * (c.place - a.place)), b, c
        else:
            a, b, c = b, c, at(b.place + _GOLDEN * (d.place - b.place))
    raise unsettled("the search for the best control does not converge")


def trajectories(
    slope: Callable[[Array], Array],
    start: Array,
    duration: float,
    margin: Callable[[Array], float] = lambda state: 1.0,
    breach: str = "",
) -> list[Callable[[float], Array]]:
    """An autonomous equation's solution, and a coarser one whose distance bounds its error.

    If `margin` falls to zero on the way, InputError is raised with the message `breach`.
    """
    calls = count()

    def counted(time: float, state: Array) -> Array:
        if next(calls) > _MOST_SLOPES:
            raise unsettled("its differential equation is too stiff")
        return slope(state)

    def event(time: float, state: Array) -> float:
        return margin(state)

    event.terminal = True  # type: ignore[attr-defined]

    def solved(tol: float) -> Callable[[float], Array]:
        options = {"dense_output": True, "events": event, "rtol": tol, "atol": tol}
        with np.errstate(all="ignore"):  # a trial step that overflows is rejected
            result = integrate.solve_ivp(counted, (0, duration), start, "DOP853", **options)
        if result.status == 1:
            raise InputError(breach)
        if not result.success:
            raise unsettled(f"its differential equation fails ({result.message.rstrip('.')})")
        return result.sol

    if margin(start) <= 0:
        raise InputError(breach)
    return [solved(_FINE), solved(_COARSE)]
