"""Results as strict JSON, on disk and on standard output."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from levyhjb.io.files import PathName, check_header, header, write_atomically
from levyhjb.model import InputError

VERSION = 1
MOST_BYTES = 2**28

Result = TypeVar("Result")


def plain(value: Any) -> Any:
    """Only what JSON has. A table becomes a list of rows, and a number that is not finite null."""
    if is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    if hasattr(value, "columns"):
        return plain(value.to_dict("records"))
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if isinstance(value, str | int | float | None) else repr(value)


def table_from(rows: list[dict[str, Any]]) -> Any:
    import pandas as pd

    table = pd.DataFrame(rows)
    return table.astype({name: float for name in table if table[name].isna().all()})


def document_text(kind: str, content: Mapping[str, Any]) -> str:
    return json.dumps({**header(kind, VERSION), **content}, indent=1, allow_nan=False) + "\n"


def write_document(path: PathName, kind: str, content: Mapping[str, Any]) -> None:
    write_atomically(path, document_text(kind, content))


def read_document(
    path: PathName, kind: str, build: Callable[[Mapping[str, Any]], Result]
) -> Result:
    try:
        if Path(path).stat().st_size > MOST_BYTES:
            raise InputError(f"{path} is larger than {MOST_BYTES >> 20} MiB, which is the limit.")
        document = json.loads(Path(path).read_bytes())
        check_header(document, kind, VERSION, path)
        return build(document)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path} cannot be read as a {kind}: {error}.") from None
