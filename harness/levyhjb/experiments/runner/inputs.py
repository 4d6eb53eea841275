"""The files that a case reads while it is built and run, as Python's audit events report them."""

import hashlib
import importlib
import os
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from importlib.util import source_from_cache
from pathlib import Path
from types import ModuleType
from typing import Any

from levyhjb.io.files import digest_of
from levyhjb.verification.catalogue import _run_file, families

_READING = {"open", "os.listdir", "os.scandir", "ctypes.dlopen", "sqlite3.connect"}
# Whatever comes from another program or over a network cannot be checked again later.
_UNTRACEABLE = {"subprocess.Popen", "os.system", "os.posix_spawn", "os.fork", "socket.connect"}
_SYSTEM = ("/proc/", "/sys/", "/dev/")
_PACKAGES = {"site-packages", "dist-packages"}
_INSTALLED = (Path(sysconfig.get_path("stdlib")), Path(__file__).parents[2])


@dataclass(eq=False)
class Inputs:
    """By path, the digest of what was there when it was first read: nothing, if it was missing."""

    digests: dict[str, str] = field(default_factory=dict)
    complete: bool = True


_watching: list[Inputs] = []
_imported: set[str] = set()  # the user's modules, which the next case is to import anew


@contextmanager
def watched() -> Iterator[Inputs]:
    """Record what is read. The user's code runs anew, so that it reads all that it depends on."""
    _install_hook()
    families()  # packs are installed code, to be imported only once
    _forget_users_code()
    inputs, before = Inputs(), set(sys.modules)
    _watching.append(inputs)
    try:
        yield inputs
    finally:
        _watching.remove(inputs)
        files = {name: file for name, m in list(sys.modules.items()) if (file := own_file(m))}
        # A package with compiled parts raises no event for them, and cannot be imported twice.
        compiled = {name.partition(".")[0] for name in files if not files[name].endswith(".py")}
        for name, file in files.items():
            if name.partition(".")[0] in compiled:
                inputs.digests.setdefault(file, _state(file))
            elif name not in before:
                _imported.add(name)


def unchanged(digests: Mapping[str, str]) -> bool:
    return all(_state(path) == digest for path, digest in digests.items())


def own_file(module: Any) -> str | None:
    """A module's file, unless it is part of Python, of levyhjb or of an installed package."""
    file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
    return os.path.abspath(file) if isinstance(file, str) and not is_installed(file) else None


def is_installed(path: str) -> bool:
    whole = Path(os.path.abspath(path))
    return bool(_PACKAGES.intersection(whole.parts)) or any(map(whole.is_relative_to, _INSTALLED))


def _forget_users_code() -> None:
    _run_file.cache_clear()
    while _imported:
        sys.modules.pop(_imported.pop(), None)
    importlib.invalidate_caches()


@cache
def _install_hook() -> None:
    """An audit hook cannot be removed, so there is one for the life of the process."""
    sys.addaudithook(_on_event)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if not _watching:
        return
    if event in _UNTRACEABLE:
        for inputs in _watching:
            inputs.complete = False
    elif event in _READING and (path := _path_read(event, arguments)):
        for inputs in _watching:
            if path not in inputs.digests:
                inputs.digests[path] = ""  # taking the digest raises the same event again
                inputs.digests[path] = _state(path)


def _path_read(event: str, arguments: tuple[Any, ...]) -> str | None:
    given = "." if arguments[0] is None and event.startswith("os.") else arguments[0]
    if not isinstance(given, str | bytes | os.PathLike):
        return None
    if event == "open" and arguments[2] & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL):
        return None
    path = os.path.abspath(os.fsdecode(given))
    if event == "os.listdir" and _is_searching_for_modules():
        return None
    if path.endswith(".pyc"):
        with suppress(ValueError):
            path = source_from_cache(path)
    return None if is_installed(path) or path.startswith(_SYSTEM) else path


def _is_searching_for_modules() -> bool:
    """Imports list every folder on the path, and depend only on the files that they then read."""
    caller = sys._getframe(3)  # above this function, `_path_read` and `_on_event`
    return str(caller.f_globals.get("__name__")).startswith(("importlib", "_frozen_importlib"))


def _state(path: str) -> str:
    """The digest of a file's content, or of the names in a folder."""
    with suppress(OSError, ValueError):
        names = sorted(set(os.listdir(path)) - {"__pycache__"})
        return hashlib.sha256(ascii(names).encode()).hexdigest()
    return digest_of(path)
