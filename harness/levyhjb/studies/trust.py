"""Whether the error estimates of `solve` hold, and what accuracy costs."""

import time
from typing import Any

import numpy as np
import pandas as pd

from levyhjb.model.errors import AccuracyError
from levyhjb.solver.dispatch import solve
from levyhjb.studies.case import Case
from levyhjb.studies.catalogue import load_case
from levyhjb.studies.draws import draw
from levyhjb.studies.exhibit import Chart, Exhibit


def trial(case: Case, tol: float, scheme: str = "auto") -> dict[str, Any]:
    """One solve beside its reference. A solve that gives up still owes an honest estimate.

    The error is NaN where finite differences would be compared with themselves.
    """
    assert case.reference is not None
    start, reached = time.process_time(), True
    try:
        solution = solve(case.problem, case.at, tol=tol, scheme=scheme)
    except AccuracyError as error:
        if error.solution is None:
            raise
        solution, reached = error.solution, False
    seconds = time.process_time() - start
    values, doubt = np.full((1, 1), np.nan), np.nan
    if solution.scheme != "finite-difference" or case.reference.kind != "finite differences":
        wanted = max(solution.error / 5, tol / 100, 3e-7)
        values, doubt = case.reference(0.0, case.point[None], wanted)
    return {
        "tol": tol,
        "scheme": solution.scheme,
        "reached": reached,
        "estimate": solution.error,
        "error": abs(solution.value - float(values[0, 0])),
        "reference_error": doubt,
        "seconds": seconds,
    }


def coverage(quick: bool) -> Exhibit:
    rows = []
    for number in range(12 if quick else 240):
        selection, tol = draw(number)
        settings = " ".join(word for word in selection.words[1:] if word != "--set")
        row = trial(selection.build(), max(tol, 1e-3) if quick else tol)
        rows.append({"draw": number, "case": selection.name, **row, "parameters": settings})
    draws = pd.DataFrame(rows)
    draws["allowed"] = draws.estimate + draws.reference_error
    draws["ratio"] = draws.error / draws.allowed
    covered, gave_up = (draws.ratio.dropna() <= 1).mean(), 1 - draws.reached.mean()
    table = draws.assign(covered=draws.ratio <= 1, gave_up=~draws.reached).groupby(
        "case", sort=False
    )
    summary = table.agg(
        draws=("draw", "size"),
        checked=("ratio", "count"),
        covered=("covered", "sum"),
        gave_up=("gave_up", "sum"),
        worst_ratio=("ratio", "max"),
        median_seconds=("seconds", "median"),
    )
    own = int(draws.ratio.isna().sum())
    loose = int((draws.reference_error > draws.estimate).sum())
    return Exhibit(
        title="The error estimate holds",
        statement="The true error is within the estimate at least 95% of the time and never over "
        "three times it, and at most 5% of solves give up.",
        measured=f"Of {len(draws) - own} draws with an independent reference, {covered:.1%} were "
        f"within the estimate, and the worst error was {draws.ratio.max():.2f} times it. Of all "
        f"{len(draws)}, {gave_up:.1%} gave up.",
        status="holds"
        if covered >= 0.95 and draws.ratio.max() <= 3 and gave_up <= 0.05
        else "fails",
        method="Seeded draws of parameters, "
        + ("at a tolerance of 1e-3. " if quick else "with tolerances from 1e-6 to 1e-3. ")
        + "The ratio is the distance from the reference over the sum of both error estimates; in "
        f"{loose} draws the reference's is the larger. In {own} draws auto fell back on finite "
        "differences, which are also their reference, so those are not counted as checked.",
        table=summary.reset_index(),
        charts=[
            Chart(
                "allowed",
                ["error"],
                group="case",
                table="draws",
                dots=True,
                xlabel="error estimate, with the reference's",
                ylabel="distance from the reference",
                diagonal=True,
                caption="Each dot is a solve. Below the line, the estimate covers the error.",
            )
        ],
        data={"draws": draws},
    )


def work_precision(quick: bool) -> Exhibit:
    names = ["merton-option", "uncertain-butterfly", "merton-portfolio", "stable-bellman"]
    tolerances = 10.0 ** -np.arange(2, 5 if quick else 7)
    rows = [
        {"case": name, **trial(load_case(name), tol, scheme)}
        for name in names[: 3 if quick else 4]
        for scheme in ("fahim", "policy", "finite-difference")
        for tol in tolerances.tolist()
    ]
    runs = pd.DataFrame(rows)
    met = runs[runs.reached]
    broken = int((met.error > met.tol + met.reference_error).sum())
    table = runs.pivot_table(index=["case", "scheme"], columns="tol", values="seconds", sort=False)
    reached = runs.pivot_table(
        index=["case", "scheme"], columns="tol", values="reached", sort=False
    )
    table = (
        table.where(reached > 0)
        .rename(columns="seconds for {:.0e}".format)
        .rename_axis(columns=None)
    )
    return Exhibit(
        title="Work against precision",
        statement="Every scheme that claims a tolerance meets it.",
        measured=f"{len(met)} of {len(runs)} solves claimed their tolerance, and {broken} of "
        "those missed it.",
        status="fails" if broken else "holds",
        method="Processor time of a whole solve, its error estimate included, on one thread. A "
        "dash marks a solve that gave up.",
        table=table.reset_index(),
        charts=[
            Chart(
                "seconds",
                ["estimate"],
                group="scheme",
                panel="case",
                table="runs",
                ylabel="error estimate",
                caption="The accuracy that each scheme can vouch for, against its time.",
            )
        ],
        data={"runs": runs},
    )


EXHIBITS = {"error-estimates": coverage, "work-precision": work_precision}
