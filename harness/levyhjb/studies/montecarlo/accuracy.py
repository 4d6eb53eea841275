"""How near the engine comes to the references, from ten dimensions to a hundred."""

import numpy as np
import pandas as pd

from levyhjb.engines.montecarlo import MonteCarlo
from levyhjb.studies.catalogue import Selection, load_case
from levyhjb.studies.exhibit import Chart, Exhibit
from levyhjb.studies.montecarlo.constant import best_constant
from levyhjb.studies.montecarlo.trials import QUICK, label, settings, trial

_SPREADS = {"spread-basket": 0.002, "spread-sum": 0.002}
_CONTROLS = {"jump-game": 0.01, "entropic-radial": 0.01, "entropic-ring": 0.01}
_PUBLISHED = {"geometric-spread": 0.002, "quadratic-control": 0.002}


def cases(quick: bool) -> Exhibit:
    options = QUICK if quick else MonteCarlo()
    rows, targets = [], {**_SPREADS, **_CONTROLS, **_PUBLISHED}
    for name in ["spread-basket", "jump-game", "entropic-radial"] if quick else targets:
        case = load_case(name)
        row = trial(case, options)
        constant = best_constant(case.problem, case.point, 512 if quick else 2048)
        rows.append(
            {
                "case": name,
                "dimension": case.problem.dimension,
                **{key: row[key] for key in ("value", "reference", "error", "error_bar")},
                "target": targets[name],
                "best_constant": constant,
                "distance": abs(constant / row["reference"] - 1),
                "seconds": row["seconds"],
            }
        )
    table = pd.DataFrame(rows)
    least = table.distance[~table.case.isin(list(_PUBLISHED))].min()
    return Exhibit(
        title="Fully nonlinear equations in 10 to 100 dimensions",
        statement="The spreads and the two published values are reached to 0.2%, and the game and "
        "the control problems to 1%. But for the published ones, each value lies at least 5% from "
        "that of the best constant control, so that the nonlinearity matters.",
        measured=f"The largest of {len(table)} errors is {table.error.max():.2%}, and none exceeds "
        f"{(table.error / table.target).max():.2f} of its target. The least distance is "
        f"{least:.1%}.",
        status="holds" if (table.error <= table.target).all() and least >= 0.05 else "fails",
        method=settings(options) + "Errors and distances are shares of the reference. The best "
        "constant control, in the game a saddle point of constants, is found and then valued by "
        "plain simulation, to a few tenths of a percent.",
        table=table,
    )


def dimension(quick: bool) -> Exhibit:
    options = QUICK if quick else MonteCarlo()
    plans = dict.fromkeys(_SPREADS, (10, 50, 100))
    rows = []
    for name, dimensions in ({"spread-basket": (4, 16)} if quick else plans).items():
        for d in dimensions:
            row = trial(load_case(name, dim=d), options)
            target = 0.002 if d <= 10 else 0.005 if d <= 50 else 0.01
            cost = 1e6 * row["seconds"] / row["paths"] / row["steps"]
            rows.append({"case": name, "d": d, **row, "target": target, "cost": cost})
    runs = pd.DataFrame(rows)
    power = max(
        np.diff(np.log(own.cost))[-1] / np.diff(np.log(own.d))[-1]
        for _, own in runs.groupby("case")
    )
    last = runs.loc[runs.seconds.idxmax()]
    return Exhibit(
        title="Error and cost against dimension",
        statement="The spreads are within 0.2% up to d = 10, 0.5% up to d = 50 and 1% up to "
        "d = 100, and the cost of a path grows no faster than d².",
        measured=f"The largest error is {runs.error.max():.2%}. Between the two highest dimensions "
        f"the cost of a path grows as d^{power:.2f} at most, and the longest solve, "
        f"{label(Selection(last.case, {'dim': int(last.d)}))}, took {last.seconds:.0f} s.",
        status="holds" if (runs.error <= runs.target).all() and power <= 2 else "fails",
        method=settings(options) + "The cost is the whole solve's microseconds, its pilots and "
        "error estimate included, over the paths of all replicates and the finest level's steps.",
        table=runs[["case", "d", "error", "error_bar", "target", "paths", "seconds", "cost"]],
        charts=[
            Chart(
                "d",
                ["error", "error_bar", "target"],
                panel="case",
                ylabel="share of the reference",
                caption="The error, the reported error bar and the target.",
            ),
            Chart(
                "d",
                ["cost"],
                group="case",
                slopes={"d²": 2},
                ylabel="microseconds for a path and step",
                caption="The cost of a path, against the bound d².",
            ),
        ],
    )
