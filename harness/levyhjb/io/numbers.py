"""Numbers as people and programs write them."""

import math
import re
from collections.abc import Iterable

_SPACES = re.compile(r"(?<=\d)[ '’_](?=\d{3}(?!\d))")
_NUMBER = re.compile(r"([+-]?)([\d.,]*\d[\d.,]*)(?:[edqf]([+-]?\d+)|([+-]\d{3}))?")
_POWER = re.compile(r"(?:(.+?) ?[*x×] ?)?(\d+) ?(?:\^|\*\*) ?\(?([+-]?\d+)\)?")
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity|∞|\*{3,}|#num!|#div/0!)")
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # 1,024 or 1.024


class CellError(ValueError):
    """A cell that is no number, or may be either of two."""


def tidy(cell: str) -> str:
    cell = re.sub(r"\s+", " ", re.sub("[\u200b\ufeff]", "", cell)).strip().lower()
    cell = re.sub("[−–]", "-", cell).removeprefix("=").strip("\"'")
    return _SPACES.sub("", cell.strip())


def decimal_marks(cells: Iterable[str]) -> dict[str, str]:
    """Each decimal mark that some cell can only be read with, and the first such cell."""
    found: dict[str, str] = {}
    for cell in cells:
        match = _NUMBER.fullmatch(cell)
        marks = re.findall("[.,]", match[2]) if match else []
        if match and marks and not (_EITHER.fullmatch(match[2]) and match.lastindex == 2):
            grouped = len(marks) > 1 and len(set(marks)) == 1
            found.setdefault({".": ",", ",": "."}[marks[0]] if grouped else marks[-1], cell)
    return found


def read_number(cell: str, decimal: str | None) -> tuple[float, float]:
    """The number, and the size of its last digit. `decimal` is the file's mark, if it is known."""
    if _NOT_FINITE.fullmatch(cell):
        return math.inf, 0.0
    try:
        if len(parts := re.split(" ?//? ?", cell)) == 2:
            return read_number(parts[0], decimal)[0] / read_number(parts[1], decimal)[0], 0.0
        if power := _POWER.fullmatch(cell):
            factor = read_number(power[1], decimal)[0] if power[1] else 1.0
            return factor * float(power[2]) ** int(power[3]), 0.0
        return _decimal(cell, decimal)
    except (ZeroDivisionError, OverflowError):
        return math.inf, 0.0


def _decimal(cell: str, decimal: str | None) -> tuple[float, float]:
    match = _NUMBER.fullmatch(cell)
    if not match:
        raise CellError("is not a number" if cell else "is empty")
    sign, digits, exponent = match[1], match[2], int(match[3] or match[4] or 0)
    if decimal is None and _EITHER.fullmatch(digits):
        raise CellError(
            "is ambiguous, as its mark may be a decimal point or part thousands, and no other "
            "number in the file tells. Write numbers without thousands separators, as in 1.5e3"
        )
    whole, _, fraction = digits.partition(decimal or ".")
    if not re.fullmatch(r"\d*|[1-9]\d{0,2}(?:[.,]\d{3})+", whole) or re.search("[.,]", fraction):
        raise CellError("is not a number")
    number = float(f"{sign}{re.sub('[.,]', '', whole)}.{fraction}e{exponent}")
    return number, 10.0 ** (exponent - len(fraction))
