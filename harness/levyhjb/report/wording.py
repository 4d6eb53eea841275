"""A study in words, for pages and for the terminal alike."""

import pandas as pd

from levyhjb.verification.study import Study


def describe_verdict(study: Study) -> str:
    span = interval(study)
    return study.reason + (f" The order's 95% interval is {span}." if span else "")


def describe_reference(study: Study) -> str:
    if study.reference is None:
        return "None. The order is estimated from successive levels, which hide a wrong limit."
    own = "" if study.reference_error is None else f", with an error of {study.reference_error:.1e}"
    return f"{study.reference[:1].upper()}{study.reference[1:]}{own}."


def interval(study: Study) -> str | None:
    return "{:.2f} to {:.2f}".format(*study.order_interval) if study.order_interval else None


def shown_levels(study: Study) -> pd.DataFrame:
    """The levels without the columns that say nothing here, or that the text states."""
    levels = study.levels.drop(columns=["floor", "nodes", "under", "over"], errors="ignore")
    idle = [name for name in ("cutoff", "noise", "theta") if name in levels]
    return levels.drop(columns=[name for name in idle if not levels[name].any()])
