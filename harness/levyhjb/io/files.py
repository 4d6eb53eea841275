"""What all stored files share: atomic writes, a format version and a record of their origin."""

import hashlib
import os
import platform
import secrets
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from levyhjb.model import InputError

PathName = str | os.PathLike[str]


def write_atomically(path: PathName, content: str | bytes) -> None:
    """Whatever happens, the file is either as it was or complete."""
    target = Path(path)
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror}. Choose another place."
        ) from None
    finally:
        if os.path.lexists(draft):
            draft.unlink()


def digest_of(path: PathName) -> str:
    """The SHA-256 digest of a regular file's content, or nothing if there is none to read."""
    if not os.path.isfile(path):
        return ""
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""


def header(kind: str, version: int) -> dict[str, Any]:
    return {"format": f"levyhjb.{kind}", "format_version": version}


def check_header(document: Any, kind: str, version: int, path: PathName) -> None:
    found = document.get("format") if isinstance(document, Mapping) else None
    if found != f"levyhjb.{kind}":
        what = f"a {found} file" if found else "no file of levyhjb's"
        raise InputError(f"{path} is {what}; a levyhjb.{kind} file was expected.")
    if document.get("format_version") not in range(1, version + 1):
        raise InputError(
            f"{path} has format version {document.get('format_version')!r}, and this levyhjb reads "
            f"up to {version}. Upgrade levyhjb."
        )


def provenance() -> dict[str, Any]:
    """Library versions and the kind of machine, with nothing that names the user or the host."""
    versions = {name: metadata.version(name) for name in ("levyhjb", "numpy", "scipy")}
    machine = {"system": platform.system(), "processor": _processor(), "cores": os.cpu_count()}
    return {"versions": {**versions, "python": platform.python_version()}, "machine": machine}


def _processor() -> str:
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.machine())
