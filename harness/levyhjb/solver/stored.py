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
from levyhjb.model.errors import InputError
from levyhjb.model.files import PathName, check_header, header, provenance, write_atomically
from levyhjb.solver.solution import Solution

VERSION = 1
MOST_BYTES = 2**30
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
    arrays = {"times": field.times, "region": np.array(field.region), **field.tables}
    buffer = io.BytesIO()
    text = np.array(json.dumps(document, default=str))
    np.savez_compressed(buffer, header=text, allow_pickle=False, **arrays)
    write_atomically(path, buffer.getvalue())


def load_solution(path: PathName) -> Solution:
    try:
        with zipfile.ZipFile(path) as packed:
            if sum(member.file_size for member in packed.infolist()) > MOST_BYTES:
                raise InputError(f"{path} unpacks to over {MOST_BYTES >> 30} GiB, the limit.")
        with np.load(path, allow_pickle=False) as archive:
            document = json.loads(str(archive["header"])) if "header" in archive else None
            check_header(document, "solution", VERSION, path)
            tables = {n: archive[n] for n in ("value", "gradient", "control") if n in archive}
            field = TabulatedField(archive["times"], tuple(archive["region"]), tables)
        assert document is not None
        return Solution(
            **{name: document[name] for name in (*_PLAIN, "errors", "record")},
            bound=document["bound"] and tuple(document["bound"]),
            at=np.array(document["at"]),
            problem=None,
            _field=field,
        )
    except InputError:
        raise
    except (OSError, ValueError, KeyError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} cannot be read as a solution: {error}.") from None


def _tabulated(solution: Solution, times: ArrayLike | None) -> TabulatedField:
    """A Monte Carlo solution has no grid, and is stored at its own state alone."""
    d, default = len(solution.at), np.linspace(0, solution.horizon, 9)
    moments = np.unique(default if times is None else real_array("times", times))
    region, states, shape = (solution.at, solution.at), solution.at[None], []
    if solution.engine == "grid":
        region, count = solution._field.region, {1: 1025, 2: 65}.get(d, 17)
        axes = np.linspace(*region, count).T
        states = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, d)
        shape = [count] * d
    readers: dict[str, Callable[..., Any]]
    readers = {"value": solution, "gradient": solution.gradient, "control": solution.control}
    names = list(readers)[: 2 + solution.controlled]
    rows = [[np.reshape(readers[n](t, states), (*shape, -1)) for n in names] for t in moments]
    tables = {name: np.array([row[k] for row in rows]) for k, name in enumerate(names)}
    return TabulatedField(moments, region, tables)
