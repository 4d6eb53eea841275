"""The public interface, as data. Run on a release's source, it writes that release's record:

PYTHONPATH=RELEASE/harness:RELEASE/cases python tests/interface.py tests/data/RELEASE
"""

import inspect
import json
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from types import NoneType

import numpy as np
import typer
from typer.testing import CliRunner

import levyhjb
from levyhjb.cli import app
from levyhjb.verify import converge
from levyhjb_cases import CASES

MODULES = ["levyhjb", *(f"levyhjb.{name}" for name in ("measures", "paper", "reference", "verify"))]
TABLE = Path(__file__).parents[1] / "examples/results.txt"
COMMANDS = {
    "cases": ["cases"],
    "solve on a grid": ["solve", "merton-portfolio", "--tol=1e-3"],
    "solve with steps": ["solve", "merton-option", "--steps=4"],
    "solve by differences": ["solve", "merton-option", "--tol=1e-2", "--scheme=finite-difference"],
    "converge": ["converge", "merton-option", "--steps=4,8,16"],
    "kappa": ["kappa", "cgmy-option"],
    "grade": ["grade", str(TABLE)],
    "reference": ["reference", "merton-option"],
    "report": ["report", "merton-option", "--quick", "--jobs=1", "--out={folder}"],
}
WAVE = levyhjb.Problem(
    horizon=1,
    dimension=2,
    maximize=levyhjb.Finite([0.2, 0.3]),
    volatility=lambda t, x, u: u,
    terminal=lambda x: np.cos(x.sum(-1)),
)
FEW_PATHS = levyhjb.MonteCarlo(paths=256, replicates=2)


def arguments(function):
    """Each argument's name, kind and default. None stands for having no default."""

    def shown(default):
        return repr(default) if type(default) in (int, float, str, bool, tuple, NoneType) else "…"

    return [
        [p.name, p.kind.name, None if p.default is p.empty else shown(p.default)]
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def names():
    """Every public function, class, method and attribute, with its arguments if it is called."""
    found = {}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            ours = callable(value) and not (inspect.isclass(value) and issubclass(value, Exception))
            found[path] = arguments(value) if ours else []
            if inspect.isclass(value) and ours:
                members = {*dir(value), *getattr(value, "__dataclass_fields__", ())}
                for member in sorted(own for own in members if not own.startswith("_")):
                    method = getattr(value, member, None)
                    found[f"{path}.{member}"] = (
                        arguments(method) if inspect.isfunction(method) else []
                    )
    return found | {f"case {name}": arguments(family) for name, family in CASES.items()}


def flags():
    return {
        name: sorted(word for p in command.params for word in (*p.opts, *p.secondary_opts))
        for name, command in typer.main.get_command(app).commands.items()
    }


def paths(document, prefix=""):
    """The dotted path of every key. A list's entries share their path."""
    if isinstance(document, list):
        return {path for entry in document for path in paths(entry, prefix)}
    if not isinstance(document, dict):
        return set()
    inner = (paths(value, f"{prefix}{key}.") for key, value in document.items())
    return {prefix + key for key in document}.union(*inner)


def keys(label):
    if label == "montecarlo":
        solution = levyhjb.solve(WAVE, engine=FEW_PATHS)
        return sorted(paths({"errors": dict(solution.errors), "record": dict(solution.record)}))
    with tempfile.TemporaryDirectory() as folder:
        words = [word.format(folder=folder) for word in COMMANDS[label]]
        return sorted(paths(json.loads(CliRunner().invoke(app, [*words, "--json"]).stdout)))


def stored(folder):
    """Writes files of both formats, and returns what each must give when it is read."""
    solutions = {
        "plane.npz": levyhjb.solve(WAVE, steps=2),
        "montecarlo.npz": levyhjb.solve(WAVE, engine=FEW_PATHS),
    }
    for name, solution in solutions.items():
        solution.save(folder / name, times=[0.0])
    study = converge("uncertain-butterfly", steps=[16, 32, 64])
    study.save(folder / "study.json")
    read = {name: [s.value, s.error, s.control(0, [0, 0])] for name, s in solutions.items()}
    return read | {"study.json": [study.order, study.levels.sup_error.tolist()]}


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    record = {
        "names": names(),
        "flags": flags(),
        "keys": {label: keys(label) for label in (*COMMANDS, "montecarlo")},
        "stored": stored(folder),
    }
    parts = (
        ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        for part in record.values()
    )
    body = ",\n".join(
        f' "{name}": {{\n{text}\n }}' for name, text in zip(record, parts, strict=True)
    )
    (folder / "interface.json").write_text(f"{{\n{body}\n}}\n")
