"""Each statement of Fahim (2011) that can be measured, as an experiment whose status is computed.

Statements are cited by section and number, as in "Lemma 3.1".
"""

from collections.abc import Callable

from levyhjb.experiments.claims import bounds, cutoffs, maps, quadrature, regularity, scope, weights
from levyhjb.experiments.result import ExperimentResult

EXPERIMENTS: dict[str, Callable[[bool], ExperimentResult]] = {
    f"claim-{name}": experiment
    for module in (bounds, maps, cutoffs, weights, regularity, quadrature, scope)
    for name, experiment in module.EXPERIMENTS.items()
}
