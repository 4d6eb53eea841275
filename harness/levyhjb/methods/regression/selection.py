"""Forward selection among families of basis functions, by their error on held-out states."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from levyhjb.methods.regression import tuning
from levyhjb.methods.regression.basis import BLOCK, normal_equations, products
from levyhjb.methods.regression.family import Family
from levyhjb.methods.regression.fourier_features import FourierFeatures
from levyhjb.methods.regression.polynomials import Polynomial
from levyhjb.model import TINY, Array, blocks


def select(
    candidates: Iterable[Family], points: Array, targets: Array, room: int
) -> tuple[tuple[Family, ...], float]:
    """At most `room` functions for targets (points, count), and the share of variance they miss.

    Families join in order of size if they help enough. Then each is dropped, or its resolution is
    halved, if that does little harm.
    """
    trial, zero = _Trial(points, targets), np.zeros(points.shape[1])
    constant = Polynomial("constant", zero, zero[None], 0)
    # A slope is cheap, and spares other families one that they would have to imitate.
    candidates = sorted(candidates, key=lambda family: family.size)
    fixed = [constant, *(own for own in candidates if own.name == "linear")]
    chosen = fixed
    error = trial.error(chosen)
    for family in (own for own in candidates if own not in fixed):
        if error <= (tuning.GOOD if family.size > tuning.LARGE else 2 * tuning.EXACT):
            break
        wider = [*chosen, family]
        while sum(own.size for own in wider) > room and len(wider) > len(fixed) + 1:
            wider.remove(max(wider[len(fixed) : -1], key=lambda own: own.size))
        if trial.error(wider) < tuning.GAIN * error:
            chosen = _thinned(trial, wider[:-1], family)
            error = trial.error(chosen)
    for family in chosen[: len(fixed) - 1 : -1]:
        rest = [own for own in chosen if own is not family]
        chosen = rest if trial.error(rest) <= tuning.LOSS * error else _thinned(trial, rest, family)
    return tuple(chosen), trial.error(chosen)


def _thinned(trial: "_Trial", rest: list[Family], family: Family) -> list[Family]:
    """The rest with the family, whose resolution is halved as long as that does little harm."""
    allowed = tuning.LOSS * trial.error([*rest, family])
    least = tuning.HALVED if allowed > tuning.GOOD else tuning.HALVED_IF_GOOD
    while isinstance(family, FourierFeatures) and family.harmonics >= least:
        half = replace(family, harmonics=family.harmonics // 2)
        if trial.error([*rest, half]) > allowed:
            break
        family = half
    return [*rest, family]


class _Trial:
    """Fits on four fifths of the points, judged on the rest. Products of families are kept."""

    def __init__(self, points: Array, targets: Array) -> None:
        self.points, self.targets = points, targets - targets.mean(axis=0)
        self.seen = 4 * len(points) // 5
        self.variance = np.square(self.targets).sum(axis=1).mean() + TINY
        self._designs: dict[Family, Array] = {}
        self._products: dict[tuple[Family, Family], Array] = {}

    def error(self, families: list[Family]) -> float:
        gram = np.block([[self._product(row, column) for column in families] for row in families])
        solve = normal_equations(gram, np.concatenate([own.roughness for own in families]))
        designs, residuals = [self._design(own) for own in families], self.targets
        ends = np.cumsum([own.size for own in families])[:-1]
        for _ in range(2):
            known = residuals[: self.seen]
            moments = [design[:, : self.seen] @ known.astype(design.dtype) for design in designs]
            for design, own in zip(designs, np.split(solve(np.vstack(moments)), ends), strict=True):
                residuals = residuals - design.T @ own.astype(design.dtype)
        missed = np.square(residuals[self.seen :]).sum(axis=1).mean()
        return float(missed / self.variance) + tuning.EXACT

    def _design(self, family: Family) -> Array:
        if family not in self._designs:
            parts = (family.prepare(self.points[own]) for own in blocks(len(self.points), BLOCK))
            self._designs[family] = np.hstack([family.design(part) for part in parts])
        return self._designs[family]

    def _product(self, row: Family, column: Family) -> Array:
        if (row, column) not in self._products:
            total = np.zeros((row.size, column.size))
            for own in blocks(self.seen, 2 * BLOCK):
                left, right = (self._design(f)[:, : self.seen][:, own] for f in (row, column))
                total += products(left, left if row is column else right)
            self._products[row, column], self._products[column, row] = total, total.T
        return self._products[row, column]
