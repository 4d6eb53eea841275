"""Several ways to solve one request, which are tried in turn."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from levyhjb.model import AccuracyError, InputError
from levyhjb.solver.solution import Solution

Attempt = Callable[[], Solution]


def best_of(
    attempts: Sequence[Attempt],
    enough: Callable[[Solution], bool],
    blamed: Attempt,
    source: str,
    hopeless: Callable[[Exception], bool],
) -> Solution:
    """The solution with the least error, of those up to the first that is good `enough`.

    If another contradicts it, either may be the wrong one, and their distance is added to the error
    under the name `source`. If all fail and none has a solution to show, `blamed` gives the error.
    A `hopeless` failure ends the attempts.
    """
    solutions, failures = [], {}
    for attempt in attempts:
        try:
            solutions.append(attempt())
        except (AccuracyError, InputError) as error:
            failures[attempt] = error
            if hopeless(error):
                break
            continue
        if enough(solutions[-1]):
            break
    if not solutions:
        near = [e for e in failures.values() if isinstance(e, AccuracyError) and e.solution]
        unsolved = failures.get(blamed) or failures[attempts[0]]
        raise min(near, key=lambda e: e.solution.error) if near else unsolved
    best, other = (pick(solutions, key=lambda own: own.error) for pick in (min, max))
    if (gap := abs(best.value - other.value)) <= best.error + other.error:
        return best
    return replace(best, error=best.error + gap, errors={**best.errors, source: gap})
