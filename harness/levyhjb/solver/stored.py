"""Solutions on disk: a NumPy archive of tables with a JSON header, and no pickles."""

import io
import json
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import RegularGridInterpolator

from levyhjb.model.arrays import Array, real_array
from levyhjb.model.errors import InputError, check_number
from levyhjb.model.files import PathName, check_header, header, provenance, write_atomically
from levyhjb.solver.solution import Solution

VERSION = 1
MOST_BYTES = 2**30
_HEADER_BYTES = 2**20  # ample for all but the tables
_TABLES = ("value", "gradient", "control")
_PLAIN = ("value", "error", "scheme", "engine", "monotone", "steps", "reason")


@dataclass(frozen=True, eq=False)
class TabulatedField:
    """Tables with axes (times, *nodes, components), on a uniform grid over the region."""

    times: Array
    region: tuple[Array, Array]
    tables: dict[str, Array]

    def value(self, t: float, states: Array) -> Array:
        return self._read("value", t, states, "cubic")[:, 0]

    def gradient(self, t: float, states: Array) -> Array:
        return self._read("gradient", t, states, "cubic")

    def control(self, t: float, states: Array) -> Array:
        return self._read("control", t, states, "nearest")

    def _read(self, name: str, t: float, states: Array, method: str) -> Array:
        index = np.abs(self.times - t).argmin()
        if abs(self.times[index] - t) > 1e-9 * self.times.max():
            raise InputError(
                f"t={t:g} was not stored; the times are {self.times.round(9).tolist()}. "
                "Save the solution with times= to choose them."
            )
        table = self.tables[name][index]
        if table.ndim == 1:
            return np.tile(table, (len(states), 1))
        axes = np.linspace(*self.region, len(table)).T
        options = {"solver_args": {"rtol": 1e-13, "atol": 0}} if method == "cubic" else {}
        read = RegularGridInterpolator(tuple(axes), table, method, **options)
        return read(np.clip(states, *self.region))


def save_solution(solution: Solution, path: PathName, times: ArrayLike | None) -> None:
    write_atomically(path, solution_bytes(solution, times))


def solution_bytes(solution: Solution, times: ArrayLike | None = None) -> bytes:
    field = solution._field
    if not (times is None and isinstance(field, TabulatedField)):
        field = _tabulated(solution, times)
    document = {
        **header("solution", VERSION),
        **{name: getattr(solution, name) for name in _PLAIN},
        "errors": dict(solution.errors),
        "bound": solution.bound,
        "at": solution.at.tolist(),
        "record": {
            **provenance(),
            **solution.record,
            "horizon": solution.horizon,
            "controlled": solution.controlled,
        },
    }
    arrays: dict[str, Any] = {"times": field.times, "region": np.array(field.region)}
    arrays |= field.tables
    buffer = io.BytesIO()
    text = np.array(json.dumps(document, default=str))
    np.savez_compressed(buffer, header=text, **arrays)
    return buffer.getvalue()


def load_solution(path: PathName) -> Solution:
    try:
        arrays = _unpacked(path)
        document = json.loads(str(arrays.pop("header", "null")))
        check_header(document, "solution", VERSION, path)
        return _solution_from(document, arrays)
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"{path} cannot be read as a solution: {error.strerror}.") from None
    except Exception as error:  # zipfile, its decompressors and NumPy each raise kinds of their own
        raise InputError(
            f"{path} cannot be read as a solution: it is damaged, cut short or of another kind "
            f"({type(error).__name__}: {error}). Copy it again, or solve and save again."
        ) from None


def saved_by_first_release(path: PathName) -> bool:
    """Whether it is as that release's `solve --save` left it, which recorded no `origin`."""
    try:
        solution = load_solution(path)
    except InputError:
        return False
    with zipfile.ZipFile(path) as archive:
        members = [(member.filename, member.compress_type) for member in archive.infolist()]
    names = ["header", "times", "region", *_TABLES[: 2 + solution.controlled]]
    untouched = members == [(f"{name}.npy", zipfile.ZIP_DEFLATED) for name in names]
    return untouched and "case" in solution.record and "origin" not in solution.record


def _unpacked(path: PathName) -> dict[str, Array]:
    """Each member is read to its end, and so held to its checksum, before NumPy parses it."""
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
            raise InputError(f"{path} unpacks to over {MOST_BYTES >> 30} GiB, the limit.")
        members = {name.removesuffix(".npy"): archive.read(name) for name in archive.namelist()}
    known = members.keys() & {"header", "times", "region", *_TABLES}
    return {name: np.load(io.BytesIO(members.pop(name)), allow_pickle=False) for name in known}


def _solution_from(document: dict[str, Any], arrays: dict[str, Array]) -> Solution:
    at, times, region = np.array(document["at"]), arrays["times"], arrays["region"]
    tables = {name: arrays[name] for name in _TABLES[: 2 + document["record"]["controlled"]]}
    shapes = {table.shape[:-1] for table in tables.values()}
    layouts = ({times.shape}, {times.shape + tables["value"].shape[1:2] * len(at)})
    if not times.size or region.shape != (2, len(at)) or shapes not in layouts:
        raise ValueError("the tables do not fit the times and the region")
    return Solution(
        **{name: document[name] for name in (*_PLAIN, "errors", "record")},
        bound=document["bound"] and tuple(document["bound"]),
        at=at,
        problem=None,
        _field=TabulatedField(times, tuple(region), tables),
    )


def _tabulated(solution: Solution, times: ArrayLike | None) -> TabulatedField:
    """A Monte Carlo solution has no grid, and is stored at its own state alone."""
    d, default = len(solution.at), np.linspace(0, solution.horizon, 9)
    moments = np.unique(default if times is None else real_array("times", times))
    if not moments.size:
        raise InputError("times is empty. Give at least one, or leave it out for 0, T/8, …, T.")
    for end in moments[0], moments[-1]:
        check_number("Each of times", end, 0, solution.horizon)
    region, states, shape = (solution.at, solution.at), solution.at[None], []
    if solution.engine == "grid":
        region, count = solution._field.region, {1: 1025, 2: 65}.get(d, 17)
        axes = np.linspace(*region, count).T
        states = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, d)
        shape = [count] * d
    readers: dict[str, Callable[..., Any]]
    readers = {"value": solution, "gradient": solution.gradient, "control": solution.control}
    names = _TABLES[: 2 + solution.controlled]
    components = sum(np.size(readers[name](moments[0], states[:1])) for name in names)
    most = (MOST_BYTES - _HEADER_BYTES) // (8 * (components * len(states) + 1))
    if len(moments) > most:
        raise InputError(
            f"{len(moments):,} times would take over {MOST_BYTES >> 30} GiB, the limit for a "
            f"stored solution. Give at most {most:,}."
        )
    rows = [[np.reshape(readers[n](t, states), (*shape, -1)) for n in names] for t in moments]
    tables = {name: np.array([row[k] for row in rows]) for k, name in enumerate(names)}
    return TabulatedField(moments, region, tables)
