"""QuantLib's finite-difference engine for Bates's model, set up to solve Merton's equation."""

from typing import Any

CALL: dict[str, Any] = {
    "kind": "call",
    "horizon": 1.0,
    "r": 0.05,
    "sigma": 0.2,
    "intensity": 1.0,
    "jump_mean": -0.1,
    "jump_std": 0.15,
}


def merton_call(steps: int, nodes: int) -> float:
    """At the money. The variance barely moves, so two nodes for it are enough, and the fastest."""
    import QuantLib as ql  # asv imports this file, in an environment that lacks it

    today = ql.Date(1, 1, 2025)
    ql.Settings.instance().evaluationDate = today
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, level, ql.Actual365Fixed()))
        for level in (CALL["r"], 0.0)
    )
    variance = CALL["sigma"] ** 2
    spot = ql.QuoteHandle(ql.SimpleQuote(100.0))
    jumps = CALL["intensity"], CALL["jump_mean"], CALL["jump_std"]
    process = ql.BatesProcess(rate, dividend, spot, variance, 1.0, variance, 1e-4, 0.0, *jumps)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, 100.0)
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + 365))
    option.setPricingEngine(ql.FdBatesVanillaEngine(ql.BatesModel(process), steps, nodes, 2, 0))
    return option.NPV()
