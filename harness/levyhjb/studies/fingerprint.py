"""A digest of all that a task's result depends on, so that a stale one is never reused."""

import hashlib
import inspect
import sys
from functools import cache
from pathlib import Path

import numpy as np

from levyhjb.model.files import provenance
from levyhjb.scheme.kappa import sample_controls
from levyhjb.studies.case import Case
from levyhjb.studies.catalogue import families
from levyhjb.studies.plan import Task


def fingerprint(task: Task) -> str:
    parts: list[object] = [task.name, task.quick, provenance()["versions"], _installed_code()]
    if task.selection:
        parts += [task.selection.parameters, _behaviour(task.selection.build())]
        if task.selection.name not in families():
            parts.append(_own_code(Path(task.selection.name.rpartition(":")[0]).resolve()))
    return hashlib.sha256(repr(parts).encode()).hexdigest()


@cache
def _installed_code() -> str:
    """The sources of levyhjb and of every pack of cases."""
    modules = {inspect.getmodule(family) for family in families().values()}
    names = {"levyhjb"} | {module.__name__.partition(".")[0] for module in modules if module}
    tops = [Path(sys.modules[name].__file__ or "") for name in sorted(names)]
    return _digest(
        [
            f
            for top in tops
            for f in (sorted(top.parent.rglob("*.py")) if top.stem == "__init__" else [top])
        ]
    )


def _own_code(path: Path) -> str:
    """A user's file, and the modules that it has imported from its own folder."""
    loaded = (
        Path(getattr(module, "__file__", None) or "/") for module in list(sys.modules.values())
    )
    near = {f for f in loaded if f.is_relative_to(path.parent) and "site-packages" not in f.parts}
    return _digest([path, *sorted(near)])


def _digest(files: list[Path]) -> str:
    return hashlib.sha256(b"".join(f.read_bytes() for f in files if f.is_file())).hexdigest()


def _behaviour(case: Case) -> str:
    """The case's data at fixed points, which tells when a file that it reads has changed."""
    problem, rng = case.problem, np.random.default_rng(0)
    data, d = problem.coefficients, problem.dimension
    x = (case.point + rng.standard_normal((256, d)) * np.geomspace(1e-2, 10, 256)[:, None])[
        None, :, None
    ]
    controls = sample_controls(problem)
    u = controls[:: max(1, len(controls) // 8), None, None]
    values = [data.terminal.unchecked(x), controls, case.point]
    for t in np.linspace(0, problem.horizon, 65).tolist():
        values += [c.unchecked(t, x, u) for c in data.running if "t" in c.uses or t == 0]
        values += [data.obstacle.unchecked(t, x)] if data.obstacle else []
    for term in data.jumps:
        marks, weights = term.measure.nodes(0.0 if term.measure.finite else 0.01)
        values += [weights, term.size.unchecked(0.0, x, u, marks[None, None, ::50])]
    settings = [problem.horizon, problem.order, case.within, case.order, case.steps]
    raw = b"".join(np.ascontiguousarray(array).tobytes() for array in values)
    return hashlib.sha256(raw + repr(settings).encode()).hexdigest()
