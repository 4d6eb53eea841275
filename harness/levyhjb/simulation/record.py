"""What is kept of the paths, within a bound on memory."""

from typing import NamedTuple

import numpy as np

from levyhjb.model import Array

MOST_TIMES = 300  # past so many, every second one is dropped
MOST_NUMBERS = 2**24  # of states and controls
DRAWN = 8  # paths in a picture, whose actions are kept
_MOST_EVENTS = 20_000


class Event(NamedTuple):
    t: float
    path: int
    code: int
    start: Array
    end: Array
    regime: int


class Record:
    """Of the first paths of a block. `width` is the numbers that one needs at one time."""

    def __init__(self, width: int, times: float) -> None:
        self.count = max(int(MOST_NUMBERS / width / (min(times, MOST_TIMES) + 1)), DRAWN)
        self.rows: list[tuple[float, Array, Array, Array]] = []
        self.events: list[Event] = []
        self._stride, self._seen = 1, 0

    def note(self, t: float, states: Array, controls: Array, regimes: Array, last: bool) -> None:
        if len(self.rows) == MOST_TIMES and not last:
            self.rows, self._stride = self.rows[::2], 2 * self._stride
        if last or self._seen % self._stride == 0:
            kept = states[: self.count].copy(), controls[: self.count].copy()
            self.rows.append((t, *kept, regimes[: self.count].astype(np.int16)))
        self._seen += 1

    def log(
        self, t: float, paths: Array, codes: Array, starts: Array, ends: Array, regime: int
    ) -> None:
        for k in np.flatnonzero(paths < DRAWN) if len(self.events) < _MOST_EVENTS else ():
            moved = starts[k].copy(), ends[k].copy()
            self.events.append(Event(t, int(paths[k]), int(codes[k]), *moved, regime))
