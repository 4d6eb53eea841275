"""The page of brackets counts honestly, survives failures, and can be stored and drawn."""

import json

import numpy as np
import pandas as pd
import pytest

from levyhjb.experiments import brackets
from levyhjb.experiments.generated import HELD_OUT
from levyhjb.experiments.result import result_from
from levyhjb.experiments.runner.plan import plan
from levyhjb.experiments.runner.pool import allowing
from levyhjb.io import documents
from levyhjb.report.figures import plot_chart

GOOD, ONE_SIDED, MISS, LINE = (9.9, 10.1), (9.9, np.inf), (10.1, np.inf), (-np.inf, np.inf)


def page(*intervals):
    shared = {"family": "bermudan", "kind": "put; 5 prices", "failure": "", "refused": False}
    numbers = {"exact": 10.0, "doubt": 1e-4, "value": 10.05, "error": 0.02}
    seconds = {"solve_seconds": 1.0, "bracket_seconds": 2.0}
    rows = [
        {"seed": seed, "low": low, "high": high} | shared | numbers | seconds
        for seed, (low, high) in enumerate(intervals)
    ]
    return brackets.judged(pd.DataFrame(rows))


@pytest.mark.parametrize(
    ("intervals", "status"),
    [
        ([GOOD] * 30 + [ONE_SIDED] * 8 + [MISS] * 2, "holds"),
        ([GOOD] * 37 + [MISS] * 3, "fails"),
        ([GOOD] * 39 + [LINE] * 6, "fails"),
        ([GOOD] * 39 + [(np.nan, np.nan)], "fails"),
    ],
)
def test_the_verdict_needs_forty_brackets_with_a_finite_end(intervals, status):
    assert page(*intervals).status == status


def test_sides_are_counted_apart_and_drawn_after_storage():
    result = page(GOOD, ONE_SIDED, MISS, LINE)
    assert "1 of 1 with two sides, and 1 of 2 with one" in result.measured
    assert "covered it on 0 of the 4" in result.measured
    assert result.table.bracket_width.tolist() == pytest.approx([2, 2])
    stored = result_from(json.loads(json.dumps(documents.plain(result), allow_nan=False)))
    (axes,) = plot_chart(stored.charts[0], stored.data["runs"]).axes
    marks = [line.get_marker() for line in axes.lines for _ in line.get_xdata()]
    assert (marks.count("<"), marks.count(">"), marks.count("x")) == (0, 2, 5)


def test_a_solve_that_breaks_costs_one_row(monkeypatch):
    monkeypatch.setattr(brackets, "solve", lambda *given, **options: 1 / 0)
    result = brackets.judged(pd.DataFrame([brackets.attempt(10)]))
    assert "Seed 10 failed with ZeroDivisionError" in result.method
    assert result.table.iloc[-1][["refused", "brackets"]].tolist() == [1, 0]


def test_only_the_full_report_has_the_page():
    assert [len(plan(quick, only=["brackets"])) for quick in (True, False)] == [0, 1]


@pytest.mark.slow
def test_two_problems_side_by_side():
    with allowing(2):
        runs = brackets.brackets(True).data["runs"]
    assert runs.seed.max() < HELD_OUT
    assert runs.held.all(), runs.failure.tolist()
    assert (runs.bracket_width < 5).all()
