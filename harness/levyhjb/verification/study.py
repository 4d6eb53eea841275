"""A convergence study, as data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

from levyhjb.io import documents
from levyhjb.io.files import PathName

Verdict = Literal["pass", "fail", "inconclusive"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    """How a solver's error falls with the step h, and what that means.

    `levels` has a row for each step size; `docs/studies.md` describes its columns. `order` and its
    95% `order_interval` are None where too few levels can be used. `bounds` compares each side of
    the error with the paper's bound. `record` holds the parameters, seeds, versions and machine.
    """

    verdict: Verdict
    reason: str
    order: float | None
    order_interval: Sequence[float] | None
    expected_order: float | None
    levels: pd.DataFrame = field(repr=False)
    bounds: Sequence[Mapping[str, Any]] = field(default=(), repr=False)
    name: str = ""
    solver: str = ""
    reference: str | None = None
    reference_error: float | None = None
    method: str = field(default="", repr=False)
    equation: Sequence[str] = field(default=(), repr=False)
    violates: Sequence[str] | None = field(default=None, repr=False)
    command: str = field(default="", repr=False)
    record: Mapping[str, Any] = field(default_factory=dict, repr=False)

    def save(self, path: PathName) -> None:
        """Store it as JSON."""
        documents.write_document(path, "study", documents.plain(self))

    @staticmethod
    def load(path: PathName) -> "Study":
        return documents.read_document(path, "study", study_from)


def study_from(document: Mapping[str, Any]) -> Study:
    known = {name: document[name] for name in Study.__dataclass_fields__ if name in document}
    return Study(**{**known, "levels": documents.table_from(document["levels"])})
