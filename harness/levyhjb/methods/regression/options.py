"""The Monte Carlo engine's options."""

from dataclasses import dataclass
from typing import Literal

from levyhjb.model import check_choice, check_count

ESTIMATORS = ("closed-form", "variance-reduced", "raw", "network")
LEAST_PATHS = 256
MOST_PATHS = 2**20


@dataclass(frozen=True, kw_only=True)
class MonteCarlo:
    """The Monte Carlo engine, with any of its automatic choices overridden.

    `paths` is the number of simulated states in each regression, and bounds the size of the basis.
    `estimator` says how E[ψ(X̂) Hₖ] is found: in "closed-form" from the fitted ψ, by regression of
    "raw" draws as in Fahim (2011), or by regression of "variance-reduced" draws. With the first, a
    network takes over where no basis serves; "network" asks for it at once. The `replicates` are
    independent and give the sampling error. They run on `workers` processes, whose number does not
    change the result.
    """

    paths: int | None = None
    estimator: Literal["closed-form", "variance-reduced", "raw", "network"] = "closed-form"
    replicates: int | None = None
    workers: int = 1

    def __post_init__(self) -> None:
        if self.paths is not None:
            check_count("paths", self.paths, LEAST_PATHS, MOST_PATHS)
        check_choice("estimator", self.estimator, ESTIMATORS)
        if self.replicates is not None:
            check_count("replicates", self.replicates, 2, 1024)
        check_count("workers", self.workers)
