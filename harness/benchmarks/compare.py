"""Speed as ratios measured side by side in one run: `make compare`.

Times are the least of several repeats, on one thread unless a row says otherwise. Each of our
solves includes estimating its error, and counts only once its value is seen to meet the tolerance.
"""

import json
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from benchmarks import coordinates, edges, interventions, kernels, many, natural, quantlib_peer
from benchmarks.timing import Row, seconds
from levyhjb import Fahim, load_case, solve
from levyhjb.io.files import provenance
from levyhjb.methods.cores import one_core
from levyhjb.scheme.semi_lagrangian import SemiLagrangian


def solving(name: str, tol: float, **changes: Any) -> float:
    """The time of a solve, on a case built afresh so that nothing is cached."""
    times: list[float] = []
    while not times or sum(times) < 3:
        case, start = load_case(name, **changes), time.perf_counter()
        value = solve(case.problem, case.at, tol=tol).value
        times.append(time.perf_counter() - start)
    _check(name, changes, value, tol)
    return min(times)


def against_quantlib() -> Iterator[Row]:
    _check("merton-option", quantlib_peer.CALL, quantlib_peer.merton_call(300, 1200), 1e-4)
    peer = seconds(lambda: quantlib_peer.merton_call(300, 1200))
    yield Row(
        "QuantLib / Merton call, 1e-4",
        peer,
        solving("merton-option", 1e-4, **quantlib_peer.CALL),
        20,
        True,
    )


def against_logarithms() -> Iterator[Row]:
    for name, state in coordinates.PROBLEMS.items():
        own, plain = (partial(coordinates.solved, state, logarithm) for logarithm in (False, True))
        first, second = own(), plain()
        if abs(first.value - second.value) > first.error + second.error:
            raise SystemExit(f"{name}: the values disagree, so their times mean nothing.")
        yield Row(f"{name} / in its logarithm", seconds(own, 1), seconds(plain, 1), 3, False)


def against_transforms() -> Iterator[Row]:
    for label, scheme in (("Fahim", Fahim()), ("policy", SemiLagrangian())):
        own = kernels.stepper("uncertain-butterfly", scheme, mesh=11)
        times = seconds(kernels.one_step(own), 1), seconds(kernels.bare_transforms(own), 1)
        yield Row(f"{label} step / bare FFTs, {own.grid.lattice.size:,} nodes", *times, 2, False)


def scaling() -> Iterator[Row]:
    small, base, large = (seconds(kernels.march(n, 100)) for n in (2000, 20_000, 200_000))
    yield Row("20,000 / 2,000 nodes", base, small, 15, False)
    yield Row("200,000 / 20,000 nodes", large, base, 15, False)
    yield Row("1,000 / 100 steps", seconds(kernels.march(20_000, 1000)), base, 15, False)
    peaks = [_peak(kernels.march(20_000, steps)) for steps in (1280, 128)]
    yield Row("peak MB, 1,280 / 128 steps", peaks[0], peaks[1], 1.05, False)


def sweeps() -> Iterator[Row]:
    def report(jobs: int) -> float:
        with tempfile.TemporaryDirectory() as folder:
            words = ["report", "--quick", "--only=converge", "--only=claim", "--json"]
            start = time.perf_counter()
            command = [sys.executable, "-m", "levyhjb", *words, f"--jobs={jobs}", f"--out={folder}"]
            json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
            return time.perf_counter() - start

    yield Row("a sweep with --jobs 1 / --jobs 2", report(1), report(2), 1.6, True)


# Name some on the command line to run those alone.
GROUPS = (
    against_quantlib,
    against_logarithms,
    natural.against_heston_engines,
    natural.two_states,
    natural.three_factors,
    natural.one_state,
    natural.one_state_generated,
    edges.against_barrier_engines,
    edges.with_edges,
    interventions.with_interventions,
    interventions.with_many_regimes,
    many.many,
    against_transforms,
    scaling,
    sweeps,
)


def main() -> int:
    print(provenance())
    print("| Comparison | Seconds, or MB | Ratio | Target | Met |\n|:--|--:|--:|--:|:--|")
    missed = 0
    with threadpool_limits(1), one_core():
        for group in GROUPS:
            for row in group() if len(sys.argv) == 1 or group.__name__ in sys.argv else ():
                target = f"{'≥' if row.at_least else '≤'} {row.target:g}"
                cells = [
                    row.what,
                    f"{row.top:.3g} / {row.bottom:.3g}",
                    f"{row.top / row.bottom:.3g}",
                ]
                print(
                    "|", " | ".join([*cells, target, "yes" if row.met else "no"]), "|", flush=True
                )
                missed += not row.met
    return int(missed > 0)


def _check(name: str, changes: dict[str, Any], value: float, tol: float) -> None:
    case = load_case(name, **changes)
    assert case.reference is not None
    error = abs(value - case.reference(0.0, case.point[None], tol / 20)[0].item())
    if error > tol:
        raise SystemExit(f"{name} is off by {error:.2g}, so its time at {tol:g} means nothing.")


def _peak(action: Callable[[], object]) -> float:
    tracemalloc.start()
    action()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


if __name__ == "__main__":
    sys.exit(main())
