"""Realistic mistakes, as edits to the solver's source. Run as a module, it tries them all.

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
from typing import NamedTuple

import numpy as np

from levyhjb.model.errors import AccuracyError, InputError
from levyhjb.studies.faults.gates import GATES, Gate


class Edit(NamedTuple):
    place: str  # module:function
    old: str
    new: str


_MOVES = "scheme.truncation:Truncation.moves"
_OPERATORS = "engines.grid.operators:Operators"

FAULTS = {
    "the compensator is lost": [Edit(_MOVES, " - removed @ large", "")],
    "long jumps are compensated too": [
        Edit("model.problem:JumpTerm.compensated", '"small": 1.0', '"small": np.inf')
    ],
    "X's diffusion is counted twice": [
        Edit("scheme.step:advance", "*reference", "reference[0], 0 * reference[1]"),
        Edit(f"{_OPERATORS}.batched", "split.covariance", "0 * split.covariance"),
    ],
    "σᵀσ stands for σσᵀ": [
        Edit(
            "model.problem:covariance",
            "volatility @ volatility.swapaxes(-1, -2)",
            "volatility.swapaxes(-1, -2) @ volatility",
        )
    ],
    "the discount has the wrong sign": [
        Edit("scheme.step:bracket", "reward - discount", "reward + discount"),
        Edit(f"{_OPERATORS}._generator", "local - self", "local + self"),
    ],
    "λ_κ is added, not subtracted": [Edit("scheme.step:mcq", "landed - mass", "landed + mass")],
    "the count weight serves a controlled jump": [Edit(_MOVES, "Moves(large", "Moves(large[-1:]")],
    "the tail is cut at |z| = 2": [
        Edit(_MOVES, "weights, kept", "weights * (abs(self.large.marks[:, 0]) < 2), kept")
    ],
    "small jumps get half their variance": [Edit(_MOVES, "self.gaussian", "self.gaussian / 2")],
    "the players move in the wrong order": [
        Edit("scheme.mesh:ControlMesh.of", 'order == "inf-sup"', 'order != "inf-sup"')
    ],
    "the players are swapped": [
        Edit(
            "scheme.mesh:ControlMesh.of",
            "(-1, problem.minimize), (1,",
            "(1, problem.minimize), (-1,",
        )
    ],
    "the search stops at the control mesh": [
        Edit("scheme.search:_climb", "range(_ROUNDS)", "range(0)")
    ],
    "H₂ lacks its identity matrix": [
        Edit("scheme.hermite:hermite_weights", " - precision / h", "")
    ],
    "the intensity ignores the control": [
        Edit("scheme.frame:Frames.at", "(term.intensity, t)", "(term.intensity, t)[:1]")
    ],
    "coefficients are frozen in time": [
        Edit("scheme.frame:Frames._stale", '"t" in coefficient.uses or ', "")
    ],
    "the FFT mirrors the jumps": [Edit("engines.grid.fourier:Fourier.jumps", ".conj()", "")],
}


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


def objections(edits: list[Edit]) -> dict[str, str]:
    with ExitStack() as stack, np.errstate(all="ignore"):
        for edit in edits:
            stack.enter_context(planted(edit))
        return {name: _objection(gate) for name, gate in GATES.items()}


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
    print(json.dumps({name: objections(edits) for name, edits in {**FAULTS, "none": []}.items()}))
