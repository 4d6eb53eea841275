"""Whether `error` bounds the true error, over drawn parameters."""

import pandas as pd
import pytest

from levyhjb import load_case
from levyhjb.experiments.speed import trial
from library_draws import draw

pytestmark = pytest.mark.filterwarnings("ignore:Fahim's scheme")


@pytest.mark.parametrize(
    ("count", "tightest"), [(6, 1e-3), pytest.param(240, 0, marks=pytest.mark.slow)]
)
def test_the_estimate_holds_over_seeded_draws(count, tightest):
    draws = map(draw, range(count))
    rows = pd.DataFrame([trial(chosen.build(), max(tol, tightest)) for chosen, tol in draws])
    ratios = (rows.error / (rows.estimate + rows.reference_error)).dropna()
    assert (ratios <= 1).mean() >= 0.97
    assert ratios.max() <= 2
    assert rows.reached.mean() >= 0.97


@pytest.mark.slow
def test_steps_too_long_for_the_payoffs_bends_are_not_extrapolated():
    """From 64 to 256 steps the extrapolated values rest near 0.00237, and the limit is 0.00217."""
    band = {"spot": 103, "sigma_min": 0.106, "sigma_max": 0.598, "horizon": 2}
    jumps = {"intensity": 0.158, "jump_mean": 0.0217, "jump_std": 0.277}
    row = trial(load_case("uncertain-butterfly", **band, **jumps), 1e-4, "policy")
    assert row["error"] <= row["estimate"] + row["reference_error"] <= 1.4e-4


@pytest.mark.parametrize(
    "changes",
    [
        {"strike": 114, "horizon": 0.01, "C": 0.05, "G": 9, "M": 4.5, "Y": 0.6},
        {"strike": 78, "horizon": 0.085, "kind": "put", "C": 0.465, "G": 5.7, "M": 11.6, "Y": 0},
    ],
)
def test_a_strike_that_only_rare_jumps_reach_lies_within_the_domain(changes):
    """The typical move is thousands of times shorter, and doubling such a domain shows nothing."""
    row = trial(load_case("cgmy-option", **changes), 1e-6, "policy")
    assert row["error"] <= row["estimate"] + row["reference_error"] <= 1.1e-6


@pytest.mark.parametrize("strike", [14.6, 23.6, 258, 266, 272, 280])
def test_a_strike_at_the_edge_of_the_first_lattice(strike):
    kind = "call" if strike > 100 else "put"
    jumps = {"intensity": 50, "jump_mean": -0.027, "jump_std": 0.0553}
    case = load_case("merton-option", strike=strike, horizon=0.27, sigma=0.217, kind=kind, **jumps)
    row = trial(case, 1e-6, "policy")
    assert row["error"] <= row["estimate"] + row["reference_error"] <= 1e-6
