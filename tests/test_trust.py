"""Whether `error` bounds the true error, over drawn parameters."""

import pytest

from levyhjb import load_case
from levyhjb.studies.trust import coverage, trial

pytestmark = pytest.mark.filterwarnings("ignore:Fahim's scheme")


@pytest.mark.parametrize("quick", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_the_estimate_holds_over_seeded_draws(quick):
    exhibit = coverage(quick)
    assert exhibit.status == "holds", exhibit.measured


def test_steps_too_long_for_the_payoffs_bends_are_not_extrapolated():
    """From 64 to 256 steps the extrapolated values rest near 0.00237, and the limit is 0.00217."""
    band = {"spot": 103, "sigma_min": 0.106, "sigma_max": 0.598, "horizon": 2}
    jumps = {"intensity": 0.158, "jump_mean": 0.0217, "jump_std": 0.277}
    row = trial(load_case("uncertain-butterfly", **band, **jumps), 1e-4, "policy")
    assert row["error"] <= row["estimate"] + row["reference_error"] <= 1.4e-4
