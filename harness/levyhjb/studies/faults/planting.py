"""Planting a mistake in the solver's source. Run as a module, it tries them all.

An edit is compiled and swapped in for a moment, so the solver has no switches for it. That is not
safe beside other solves, which is why it has a process of its own.
"""

import inspect
import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from operator import attrgetter
from types import CodeType

import numpy as np

from levyhjb.model.errors import AccuracyError, InputError
from levyhjb.studies.faults.gates import GATES, Gate
from levyhjb.studies.faults.mistakes import FAULTS, Edit


@contextmanager
def planted(edit: Edit) -> Iterator[None]:
    module, name = edit.place.split(":")
    found = attrgetter(name)(import_module(f"levyhjb.{module}"))
    function = getattr(found, "__func__", found)
    source, own = (
        inspect.getsource(inspect.getmodule(function) or function),
        inspect.getsource(function),
    )
    if own.count(edit.old) != 1:
        raise LookupError(f"{edit.place} no longer has {edit.old!r} once. Restate the fault.")
    edited = compile(source.replace(own, own.replace(edit.old, edit.new)), edit.place, "exec")
    sound = function.__code__
    function.__code__ = next(code for code in _nested(edited) if code.co_qualname == name)
    try:
        yield
    finally:
        function.__code__ = sound


def objections(edits: list[Edit], gates: dict[str, Gate]) -> dict[str, str]:
    with ExitStack() as stack, np.errstate(all="ignore"):
        for edit in edits:
            stack.enter_context(planted(edit))
        return {name: own for name, gate in gates.items() if (own := _objection(gate))}


def _objection(gate: Gate) -> str:
    """Any other exception means a badly stated fault, which must not count as caught."""
    try:
        return gate.objection()
    except (AccuracyError, InputError):
        return "refused"


def _nested(code: CodeType) -> Iterator[CodeType]:
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield constant
            yield from _nested(constant)


if __name__ == "__main__":
    rows = [
        {"part": part, "fault": name, "objections": objections(edits, GATES[part])}
        for part, faults in FAULTS.items()
        for name, edits in {**faults, "none": []}.items()
    ]
    print(json.dumps(rows))
