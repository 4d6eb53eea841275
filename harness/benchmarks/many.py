"""Stopping, hard payoffs and strong nonlinearities in many dimensions, against their targets.

`python -m benchmarks.compare many` runs all, each once and in a process of its own. Add names from
`TRIALS`, as in `many max-call-5`, to run those alone.
"""

import math
import resource
import sys
import time
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

from benchmarks.timing import Row
from levyhjb import AccuracyError, InputError, load_case, solve
from levyhjb.experiments.runner.pool import Lost, side_by_side
from levyhjb.model.errors import best_effort

_SOLVE_SECONDS, _BRACKET_SECONDS, _MEGABYTES = 60, 180, 2000
_RSS_UNIT = 1 if sys.platform == "darwin" else 1024  # bytes


class Trial(NamedTuple):
    """Targets are percentages of the reference. With none for the error, the bar must hold."""

    case: str
    changes: Mapping[str, Any]
    error: float | None = None
    bar: float | None = None
    width: float | None = None


TRIALS = {
    "max-call-5": Trial("max-call", {}, 0.3, width=1),
    "max-call-5-logarithms": Trial("max-call", {"logarithms": True}, 0.3, width=1),
    "max-call-50": Trial("max-call", {"dim": 50}, 0.3, width=2),
    "max-call-50-logarithms": Trial("max-call", {"dim": 50, "logarithms": True}, 0.3, width=2),
    "uncertain-max-call": Trial("uncertain-max-call", {}, 1, bar=2),
    "strong-gradient": Trial("strong-gradient", {}, 1, bar=2),
    "entropic-ring": Trial("entropic-ring", {"theta": 8.0}),
}


def many() -> Iterator[Row]:
    for name in [name for name in TRIALS if name in sys.argv] or TRIALS:
        ((_, rows),) = side_by_side([partial(_measured, name)])
        yield from [_failed(name, "its process died")] if isinstance(rows, Lost) else rows


def _measured(name: str) -> list[Row]:
    rows: list[Row] = []
    try:
        for row in _rows(name, TRIALS[name]):
            rows.append(row)  # one by one, so that a refusal keeps the rows before it
    except (AccuracyError, InputError) as refusal:
        rows.append(_failed(name, str(refusal).split(". ")[0]))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _RSS_UNIT / 1e6
    return [*rows, _limited(f"{name}: peak MB", peak, _MEGABYTES)]


def _rows(name: str, trial: Trial) -> Iterator[Row]:
    case = load_case(trial.case, **trial.changes)
    assert case.reference is not None
    values, doubt = case.reference(0, case.point[None])
    known, start = values.item(), time.process_time()
    solution, delivered = best_effort(lambda: solve(case.problem, case.at))
    seconds, percent = time.process_time() - start, 100 / abs(known)
    error, bar = percent * abs(solution.value - known), percent * solution.error
    found = f"{name}: {solution.value:.6g} ± {solution.error:.2g} against {known:.6g}"
    if not delivered:
        yield _failed(name, "the solve gave up")
    if trial.error is None:
        yield _limited(f"{found} in {seconds:.0f} s; error / bar, %", error, bar)
        return
    yield _limited(f"{found}; error, %", error, trial.error)
    if trial.bar:
        yield _limited(f"{name}: bar, %", bar, trial.bar)
    yield _limited(f"{name}: seconds to solve", seconds, _SOLVE_SECONDS)
    if trial.width:
        start = time.process_time()
        low, high = solution.bracket()
        seconds = time.process_time() - start
        if not (low <= known + doubt and known - doubt <= high):
            yield _failed(name, "the bracket misses the reference")
        width = percent * (high - low)
        yield _limited(f"{name}: bracket [{low:.6g}, {high:.6g}]; width, %", width, trial.width)
        yield _limited(f"{name}: seconds to bracket", seconds, _BRACKET_SECONDS)


def _limited(what: str, figure: float, limit: float) -> Row:
    return Row(what, figure, limit, 1, False)


def _failed(name: str, why: str) -> Row:
    return _limited(f"{name}: {why}", math.inf, 1)
