"""The one way in which commands write files, so that none replaces a file that it did not write.

A hidden ledger in the folder lists the name and the SHA-256 digest of all that was written there.
A file may be replaced only if the ledger has its present content under its name. Entries are only
appended, each before its file is written, so that a command that is killed, or that runs beside
another, leaves no file of its own unlisted.
"""

import hashlib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from urllib.parse import quote

from levyhjb.io.files import PathName, digest_of, write_atomically
from levyhjb.model import InputError

LEDGER = ".levyhjb"
_HEADING = b"levyhjb wrote these files, and may replace each for as long as it is unchanged.\n"

# The first release left this in place of a ledger, and wrote files of these kinds after it.
_MARK = b"levyhjb writes this folder's pages, and may replace them.\n"
_PAGES = ("*.md", "index.html", "data/*.csv", "data/*.tex", "figures/*.svg", "figures/*.pdf")
_LONGEST_WRITE = 60.0  # seconds; all the pages of a full report take a few
_LONGEST_SAVE = 1.0  # seconds from index.html to study.json


class Folder:
    """Names are relative to `path`. A command's `inputs` are kept, whoever wrote them."""

    def __init__(self, path: PathName, inputs: Iterable[PathName] = ()) -> None:
        self.path, self._ledger = Path(path), Path(path, LEDGER)
        self._inputs = {os.path.realpath(name) for name in inputs}
        if os.path.lexists(self._ledger):
            text = self._read_ledger()
            if self._ledger.is_symlink() or not (_HEADING in text or text in (_MARK, b"")):
                raise _refusal(self._ledger, "was not written by levyhjb")
            if text == _MARK:
                self.adopt(self._written_by_first_release())

    def claim(self, names: Iterable[str]) -> None:
        """Make sure, before any long run, that files of these names can be written."""
        for name in names:
            self._check(name)
        self._append(b"")

    def write(self, files: Mapping[str, str | bytes]) -> None:
        """Write all of the files, or none if one of them is in the way."""
        raw = {name: c.encode() if isinstance(c, str) else c for name, c in files.items()}
        digests = {name: hashlib.sha256(content).hexdigest() for name, content in raw.items()}
        for name, digest in digests.items():
            self._check(name, digest)
        self._list(digests)
        for name, content in raw.items():
            write_atomically(self.path / name, content)

    def owns(self, name: str) -> bool:
        """Whether the file is there, just as levyhjb wrote it."""
        digest = "" if os.path.islink(self.path / name) else digest_of(self.path / name)
        return bool(digest) and _entry(name, digest) in self._read_ledger()

    def lists(self, name: str) -> bool:
        """Whether levyhjb has ever written a file of this name."""
        return _entry(name, "") in self._read_ledger()

    def adopt(self, names: Iterable[str]) -> None:
        """List files that the caller has recognised as written by levyhjb."""
        self._list({name: digest_of(self.path / name) for name in names})

    def matching(self, patterns: Iterable[str]) -> list[str]:
        """The names of the files that are there and fit one of these glob patterns."""
        found = (path for pattern in patterns for path in self.path.glob(pattern))
        return sorted(path.relative_to(self.path).as_posix() for path in found)

    def _check(self, name: str, coming: str | None = None) -> None:
        """Nothing is lost if the file already has the digest that is `coming`."""
        path = self.path / name
        parent = next(folder for folder in path.absolute().parents if os.path.lexists(folder))
        if not (os.path.isdir(parent) and os.access(parent, os.W_OK)):
            raise InputError(
                f"Cannot write {path}: {parent} is not a writable folder. Choose another place."
            )
        if not os.path.lexists(path):
            return
        if os.path.realpath(path) in self._inputs:
            raise _refusal(path, "is an input of this command")
        if not self.owns(name) and (path.is_symlink() or digest_of(path) != coming):
            changed = "has been changed since levyhjb wrote it"
            raise _refusal(path, changed if self.lists(name) else "is not known to be levyhjb's")

    def _list(self, digests: Mapping[str, str]) -> None:
        listed = self._read_ledger()
        entries = (_entry(name, digest) for name, digest in digests.items())
        self._append(b"".join(entry for entry in entries if entry not in listed))

    def _read_ledger(self) -> bytes:
        try:
            return self._ledger.read_bytes() if os.path.lexists(self._ledger) else b""
        except OSError as error:
            raise InputError(
                f"Cannot read {self._ledger}: {error.strerror}. Choose another place."
            ) from None

    def _append(self, entries: bytes) -> None:
        heading = b"" if _HEADING in self._read_ledger() else _HEADING
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            with self._ledger.open("ab") as file:
                file.write(heading + entries)
        except OSError as error:
            raise InputError(
                f"Cannot write in {self.path}: {error.strerror}. Choose another place."
            ) from None

    def _written_by_first_release(self) -> list[str]:
        """Its last run wrote the mark, the pages, index.html and study.json, in that order.

        A file that was last changed outside that span of time is someone else's, or was edited.
        Stored results are older than the mark, and are told by their format.
        """

        def changed(name: str) -> float:
            path = self.path / name
            return path.stat().st_mtime if path.exists() else 0.0

        def stored(kind: str, pattern: str) -> list[str]:
            start = f'{{\n "format": "levyhjb.{kind}",'.encode()
            files = (name for name in self.matching([pattern]) if (self.path / name).is_file())
            return [name for name in files if (self.path / name).read_bytes().startswith(start)]

        # Each file was renamed into place, which also set the time of the folder itself.
        first, index = changed(LEDGER), changed("index.html")
        last = min(first + _LONGEST_WRITE, changed("."))
        return [
            *(n for n in self.matching(_PAGES) if first <= changed(n) <= min(index, last)),
            *(
                name
                for name in stored("study", "study.json")
                if first <= changed(name) <= min(index + _LONGEST_SAVE, last)
            ),
            *stored("result", "results/*.json"),
        ]


def _entry(name: str, digest: str) -> bytes:
    return f"{digest}  {quote(os.fsencode(name))}\n".encode()


def _refusal(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path} {cause}, and would be replaced. Move it away, or choose another place to write."
    )
