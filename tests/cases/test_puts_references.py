"""The references of puts that can be stopped, against QuantLib and against each other."""

import numpy as np
import pytest
import QuantLib as ql
from scipy import integrate, optimize, stats

from known_values import assert_meets, known, levels, value
from levyhjb import load_case

slow = pytest.mark.slow


def american_put(spot, strike, days, r, sigma):
    """By QuantLib's solution of the integral equation for the boundary."""
    today, count = ql.Settings.instance().evaluationDate, ql.Actual360()
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(today, own, count)) for own in (0.0, r)]
    surface = ql.BlackConstantVol(today, ql.NullCalendar(), sigma, count)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, ql.BlackVolTermStructureHandle(surface)
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + days))
    engine = ql.QdFpAmericanEngine
    option.setPricingEngine(engine(process, engine.highPrecisionScheme()))
    return option.NPV()


@pytest.mark.parametrize("spot", [85.0, pytest.param(115.0, marks=slow)])
def test_a_put_that_is_too_dear_to_cancel_is_american(spot):
    found = known("game-put", t=0.25, spot=spot, penalty=30.0, horizon=1.0, sigma=0.3)
    assert_meets(found, american_put(spot, 100, 270, 0.06, 0.3), 1e-7)


@slow
def test_a_put_in_regimes_that_are_alike_is_american():
    alike = {"r_0": 0.04, "r_1": 0.04, "sigma_0": 0.25, "sigma_1": 0.25}
    assert_meets(
        known("regime-put", spot=8.5, **alike), american_put(8.5, 9, 360, 0.04, 0.25), 1e-8
    )


@slow
def test_a_put_in_a_regime_that_is_never_left_is_american():
    assert_meets(
        known("regime-put", regime=1, rate_1=0.0), american_put(9, 9, 360, 0.05, 0.3), 1e-8
    )


@slow
def test_a_long_game_put_is_perpetual():
    """Below the strike a path soon ends. Above it, it is discounted."""
    model, x = {"r": 1.0, "sigma": 1.0, "penalty": 10.0}, np.log([88, 100, 115])
    found = known("game-put", x, horizon=12.0, **model)
    assert_meets(found, value("perpetual-game-put", x, **model), share=1e-3)
    exact = levels("perpetual-game-put", **model)
    assert levels("game-put", horizon=12.0, **model) == pytest.approx(exact, abs=2e-3)


def test_a_perpetual_put_that_is_too_dear_to_cancel_is_american():
    x = np.log([30, 80, 100, 150])
    exact = value("perpetual-kou-put", x, sigma=0.4, intensity=0.0)
    assert value("perpetual-game-put", x, penalty=40.0) == pytest.approx(exact, rel=1e-10)


def test_a_bermudan_put_of_two_dates_against_mertons_series():
    market = {"sigma": 0.25, "intensity": 1.5, "jump_mean": -0.2, "jump_std": 0.3}
    european = load_case("merton-option", horizon=1.0, **market)
    counts = np.arange(16)

    def held(y):
        return european.reference(0.5, np.reshape(y, (-1, 1)))[0][0]

    level = optimize.brentq(lambda y: (100 - np.exp(y) - held(y)).item(), 2, np.log(100))
    y = np.linspace(-4, level, 1001)
    means = np.log(100) + european.problem.drift * 0.5 - 0.2 * counts
    laws = stats.norm.pdf(y[:, None], means, np.sqrt(0.25**2 / 2 + 0.09 * counts))
    early = (100 - np.exp(y) - held(y)) * (laws @ stats.poisson.pmf(counts, 0.75))
    exact = european.reference(0, european.point[None])[0].item()
    assert_meets(known("bermudan-put", dates=1, **market), exact)
    exact += np.exp(-0.025) * integrate.simpson(early, x=y)
    assert_meets(known("bermudan-put", dates=2, **market), exact, 1e-7)


def test_a_bermudan_put_is_exercised_on_its_dates_alone():
    deep = np.log(50)
    assert value("bermudan-put", deep, 0.25) == pytest.approx(50, abs=1e-12)
    assert value("bermudan-put", deep, 0.26) < value("bermudan-put", deep, 0.32) < 50
    assert value("bermudan-put", deep, 0.0) < 49.6


@slow
def test_a_guarantee_with_no_penalty_is_the_account_and_an_american_put():
    found = known("gmwb", account=105.0, penalty=0.0, horizon=5.0, rate=20.0, sigma=0.3)
    assert_meets(found, 105 + american_put(105, 100, 1800, 0.05, 0.3), share=2e-4)
