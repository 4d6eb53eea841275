"""The fifth pool: problems in 2 to 20 dimensions, half in prices and half in their logarithms."""

from levyhjb.experiments.generated.many import baskets, extremes, uncertain

FAMILIES = {
    "bermudan": baskets.bermudan,
    "american": baskets.american,
    "exchange": baskets.exchange,
    "ceiling": baskets.ceiling,
    "stopping with control": baskets.stopping_with_control,
    "bang-bang drift": baskets.bang_bang,
    "controlled intensity": baskets.intensity,
    "controlled discount": baskets.discount,
    "quadratic drift": extremes.quadratic_drift,
    "strong gradient": extremes.strong_gradient,
    "maximum or minimum": extremes.extreme,
    "distance": extremes.distance,
    "uncertain convex": uncertain.convex,
    "uncertain product": uncertain.product,
    "wide band": uncertain.wide_band,
}
