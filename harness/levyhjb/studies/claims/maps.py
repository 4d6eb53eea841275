"""The measured order over the index α of the measure and the power p of the cutoff κ = hᵖ."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from levyhjb.scheme.fahim import Fahim
from levyhjb.scheme.kappa import kappa_windows, power_rule
from levyhjb.studies.catalogue import load_case
from levyhjb.studies.claims.bench import Bench, doublings, order, status
from levyhjb.studies.exhibit import Chart, Exhibit

_SKEWS = {"symmetric": 0.0, "skewed": 0.8}
_CURVES = ("convergence_below", "rate_from", "rate_up_to")
_SLACK = 0.1


def dropped(quick: bool) -> Exhibit:
    table = _survey(quick, Fahim(small_jumps="drop"))
    table["predicted"] = np.minimum(1, table.power * (2 - table.alpha))
    gap = (table.order - table.predicted).abs()
    beyond = table[2 * table.alpha * table.power >= 1]
    return _map(
        table,
        title="With small jumps dropped, the order is min(1, p(2 − α))",
        statement="The scheme converges if κ → 0 and θ²h → 0, which for κ = hᵖ means p < 1/(2α).",
        measured=f"In {len(table)} cells the order is within {gap.max():.2f} of min(1, p(2 − α)). "
        f"The condition is not necessary: {(beyond.order > _SLACK).sum()} of the {len(beyond)} "
        "cells outside it converge too.",
        holds=gap.max() < 1.5 * _SLACK,
        source="Theorem 4.1",
    )


def brownian(quick: bool) -> Exhibit:
    table = _survey(quick, Fahim())
    moment = np.where(table.measure == "skewed", 3, 4)  # the first that a Brownian motion misses
    table["predicted"] = np.minimum(1, table.power * (moment - table.alpha))
    ranges = table.groupby("measure").order.agg(["min", "max"]).T
    return _map(
        table,
        title="A Brownian motion in place of the small jumps restores first order",
        statement="Small jumps may be replaced by a Brownian motion; the paper mentions this and "
        "analyses it no further. The order should be at least min(1, p(3 − α)), and "
        "min(1, p(4 − α)) for a symmetric measure.",
        measured="The order is from {:.2f} to {:.2f} for the symmetric measure, ".format(
            *ranges.symmetric
        )
        + "and from {:.2f} to {:.2f} for the skewed one.".format(*ranges.skewed),
        holds=(table.order > table.predicted - _SLACK).all(),
        source="Example 2.1",
    )


def shifted(quick: bool) -> Exhibit:
    table = _survey(quick, Fahim(small_jumps="drop", shifted=True))
    shift = 1 - 2 * table.alpha * table.power
    table["predicted"] = np.minimum(shift, table.power * (2 - table.alpha))
    inside, outside = table[shift > 1e-9], table[shift <= 1e-9]
    return _map(
        table,
        title="The shifted scheme converges only inside the window",
        statement="The shifted scheme (4.15) converges if κ → 0 and θ²h → 0. Its order should be "
        "min(p(2 − α), 1 − 2αp).",
        measured=f"Inside the window the order falls short of that by at most "
        f"{(inside.predicted - inside.order).max():.2f}. In the {len(outside)} cells outside, it is "
        f"at most {outside.order.max():.2f}: the error stalls or grows.",
        holds=(inside.order > inside.predicted - 1.5 * _SLACK).all()
        and (outside.order < _SLACK / 2).all(),
        source="Theorem 4.1, Corollary 4.2",
    )


def _survey(quick: bool, scheme: Fahim) -> pd.DataFrame:
    """Cells with αp > 1 are left out: there hλ_κ grows, and no explicit step is stable."""
    alphas = (0.5, 1.0, 1.5) if quick else np.arange(1, 8) / 4
    powers = (0.25, 0.5, 0.75) if quick else np.arange(2, 7) / 8
    rows = []
    for (measure, skew), alpha in product(_SKEWS.items(), alphas):
        bench = Bench(load_case("stable-bellman", alpha=alpha, skew=skew), mesh=-1)
        for power in [power for power in powers if alpha * power <= 1]:
            cut = replace(scheme, cutoff=power_rule(power))
            levels = bench.levels(cut, doublings(128 if quick else 512, 3))
            cell = {"measure": measure, "alpha": alpha, "power": power}
            rows.append({**cell, "order": order(levels), **levels.iloc[-1][["steps", "error"]]})
    return pd.DataFrame(rows).astype({"steps": int})


def _map(
    table: pd.DataFrame, title: str, statement: str, measured: str, holds: object, source: str
) -> Exhibit:
    most = table.steps.max()
    chart = Chart(
        "alpha",
        ["power", *_CURVES],
        panel="measure",
        scale="linear",
        colour="order",
        overlay="windows",
        xlabel="index α",
        ylabel="power p",
        caption="The measured order, with the windows of Theorems 4.1 and 4.2. The rate window "
        "closes at α = 6/7.",
    )
    return Exhibit(
        title=title,
        statement=statement,
        measured=measured,
        status=status(holds, clear=table.order.notna().all()),
        method=f"Each cell is the order of the largest error on stable-bellman, from {most // 4} to "
        f"{most} steps, with a skew of 0 or {_SKEWS['skewed']}. Cells with αp > 1 are left out, "
        "since hλ_κ grows there until the step is unstable. Where two terms of the error are of "
        "like size, the measured order has not yet reached the smaller of theirs.",
        table=table,
        data={"windows": _windows()},
        charts=[chart],
        source=source,
    )


def _windows() -> pd.DataFrame:
    rows = []
    for alpha in sorted([6 / 7, *np.linspace(0.1, 1.9, 19)]):
        found = kappa_windows(load_case("stable-bellman", alpha=alpha).problem)
        assert found.convergence_window is not None
        rows.append([alpha, found.convergence_window[1], *(found.rate_window or (np.nan,) * 2)])
    return pd.DataFrame(rows, columns=["alpha", *_CURVES])


EXHIBITS = {"map-dropped": dropped, "map-brownian": brownian, "map-shifted": shifted}
