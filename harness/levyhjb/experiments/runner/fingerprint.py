"""A digest of all that a task starts from, so that a stale result is never reused.

That is the installed software, the task's settings and its case as a value: every number, array
and function that can be reached from it, each function with its code and all that it can refer to.
What the case goes on to read from files is recorded by `inputs`.
"""

import copyreg
import hashlib
import inspect
import io
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, cached_property
from importlib import metadata
from pathlib import Path
from types import CellType, CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

from levyhjb.experiments.runner.inputs import is_installed, own_file
from levyhjb.experiments.runner.plan import Task
from levyhjb.io.files import digest_of, provenance
from levyhjb.verification.catalogue import families

_ATOMS = (type(None), type(...), bool, int, float, complex, str, bytes)
_ENVIRONMENT = {"environ", "environb", "getenv", "getenvb"}
# Seeded anew in each process, and held by every distribution of scipy.stats.
_GLOBAL_GENERATOR = np.random.mtrand._rand
_BOOKKEEPING = {  # what Python keeps in modules and classes for its own use
    *("__builtins__", "__cached__", "__loader__", "__spec__", "__warningregistry__", "__dict__"),
    *("__weakref__", "__slotnames__", "__dataclass_fields__", "__dataclass_params__", "_abc_impl"),
}


def fingerprint(task: Task) -> str | None:
    """None if the case holds something that cannot be looked into, such as an open connection."""
    chosen = task.selection
    case: list[object] = [chosen.parameters, chosen.build()] if chosen else []
    if chosen and not task.gate:  # these decide which files its relative paths and imports mean
        case += [str(chosen.folder), os.getcwd(), os.environ.get("PYTHONPATH")]
    digest = hashlib.sha256(repr([task.name, task.quick, installed_software()]).encode())
    try:
        for token in _tokens(case, {}):
            digest.update(b"%d:%b" % (len(token), token))
    except Exception:  # any object may refuse to be taken apart, with an error of its choice
        return None
    return digest.hexdigest()


@cache
def installed_software() -> str:
    """Python, each package's record of its files, and the files of levyhjb and of each pack."""
    packages = metadata.distributions(path=list(filter(is_installed, sys.path)))
    records = sorted(package.read_text("RECORD") or package.version for package in packages)
    modules = {inspect.getmodule(family) for family in families().values()}
    names = {"levyhjb"} | {module.__name__.partition(".")[0] for module in modules if module}
    files: list[Path] = []
    for name in sorted(names):
        module = sys.modules[name]
        tops = [Path(folder) for folder in getattr(module, "__path__", [])]
        files += [f for top in tops for f in sorted(top.rglob("*"))] or [
            Path(module.__file__ or "")
        ]
    sources = [digest_of(file) for file in files if "__pycache__" not in file.parts]
    return hashlib.sha256(repr([provenance()["versions"], records, sources]).encode()).hexdigest()


def _tokens(value: Any, seen: dict[int, tuple[int, Any]]) -> Iterator[bytes]:
    """Spell a value out. `seen` numbers the objects met so far, and keeps their ids from reuse."""
    if type(value) in _ATOMS:
        yield type(value).__name__.encode()
        yield value if isinstance(value, bytes) else ascii(value).encode()
    elif id(value) in seen:
        yield b"seen %d" % seen[id(value)][0]
    else:
        if not isinstance(value, tuple | frozenset):  # Python shares equal ones as it sees fit
            seen[id(value)] = len(seen), value
        parts = _parts(value)
        yield f"{type(value).__qualname__} of {len(parts)}".encode()
        for part in parts:
            yield from _tokens(part, seen)


def _parts(value: Any) -> list[Any]:
    """All that an object consists of. For installed code its name is enough."""
    if type(value) in (list, tuple):
        return list(value)
    if type(value) in (set, frozenset):
        return sorted(value, key=repr)
    if type(value) in (dict, MappingProxyType):
        return list(value.items())
    if value is _GLOBAL_GENERATOR:
        return []
    match value:
        case ModuleType():
            return [value.__name__, *(_names(vars(value)) if own_file(value) else [])]
        case FunctionType():
            return _function_parts(value)
        case CodeType():
            reads_environment = _ENVIRONMENT.intersection(value.co_names)
            environment = sorted(os.environ.items()) if reads_environment else None
            return [value.co_code, value.co_consts, value.co_names, value.co_varnames, environment]
        case CellType():
            with suppress(ValueError):  # it is empty
                return [value.cell_contents]
            return []
        case type():
            module = sys.modules.get(value.__module__)
            if module is not None and not own_file(module) and "<locals>" not in value.__qualname__:
                return [value.__module__, value.__qualname__]
            return [value.__qualname__, value.__bases__, *_names(vars(value))]
        case cached_property():
            return [value.func]
        case property():
            return [value.fget, value.fset]
        case staticmethod() | classmethod():
            return [value.__func__]
        case io.IOBase() if value.closed:
            return []
    return _pickled_parts(value)


def _function_parts(function: FunctionType) -> list[Any]:
    """A user's function can reach all of its module, whichever names its code spells out."""
    state = [function.__defaults__, function.__kwdefaults__, function.__closure__, vars(function)]
    code, names = function.__code__, function.__globals__
    if is_installed(code.co_filename) or code.co_filename.startswith("<frozen"):
        return [function.__module__, code.co_qualname, code.co_firstlineno, *state]
    return [code, *state, *_names(names)]


def _pickled_parts(value: Any) -> list[Any]:
    """What pickle would store of any other object."""
    reducer: Any = copyreg.dispatch_table.get(type(value))
    reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    if isinstance(reduced, str):  # stored by name, as is a built-in or a function with a cache
        return [reduced, getattr(value, "__module__", None), getattr(value, "__wrapped__", None)]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _names(namespace: Any) -> list[tuple[str, Any]]:
    """In sorted order, since that of `from numpy import *` differs from one process to the next."""
    return [(name, namespace[name]) for name in sorted(namespace.keys() - _BOOKKEEPING)]
