"""Each statement of Fahim (2011) that can be measured, as an exhibit whose status is computed.

Statements are cited by section and number, as in "Lemma 3.1".
"""

from collections.abc import Callable

from levyhjb.studies.claims import bounds, cutoffs, maps, quadrature, regularity, scope, weights
from levyhjb.studies.exhibit import Exhibit

EXHIBITS: dict[str, Callable[[bool], Exhibit]] = {
    f"claim-{name}": exhibit
    for module in (bounds, maps, cutoffs, weights, regularity, quadrature, scope)
    for name, exhibit in module.EXHIBITS.items()
}
