"""Quadrature over the marks of a jump term, from its atoms and its density alone."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from levyhjb.model.arrays import Array
from levyhjb.model.density import Continuous
from levyhjb.model.errors import InputError
from levyhjb.model.families import Normal, PointMasses
from levyhjb.model.measure import Measure
from levyhjb.model.multivariate import Independent, MultivariateNormal
from levyhjb.model.polar import Polar
from levyhjb.model.problem import JumpTerm
from levyhjb.reference.half_line import Detail, HalfTable, Probe, half_table, quiet
from levyhjb.reference.vector_marks import bell, shells

_COMPONENTS = 4  # of a mark that has a density in all of them at once


class Part(Protocol):
    @property
    def index(self) -> float: ...

    def rule(self, detail: Detail) -> tuple[Array, Array]:
        """Marks of shape (count, components) and their weights."""


@dataclass(frozen=True, eq=False)
class _Atoms:
    marks: Array
    intensities: Array
    index = 0.0

    def rule(self, detail: Detail) -> tuple[Array, Array]:
        return self.marks, self.intensities


@dataclass(frozen=True, eq=False)
class _Ray:
    direction: Array
    table: HalfTable

    @property
    def index(self) -> float:
        return self.table.index

    def rule(self, detail: Detail) -> tuple[Array, Array]:
        distances, weights = self.table.rule(detail)
        return np.outer(distances, self.direction), weights


@dataclass(frozen=True, eq=False)
class Table:
    """A measure, as a sum of parts that are ready to give rules."""

    parts: tuple[Part, ...]

    @property
    def index(self) -> float:
        return max([0.0, *(part.index for part in self.parts)])

    def rule(self, detail: Detail) -> tuple[Array, Array]:
        """Marks of shape (count, components) and their weights."""
        rules = [part.rule(detail) for part in self.parts] or [(np.empty((0, 1)), np.empty(0))]
        marks, weights = map(np.concatenate, zip(*rules, strict=True))
        return marks[weights > 0], weights[weights > 0]


def tabulate(term: JumpTerm, probe: Probe) -> Table:
    return Table(tuple(_parts(term, term.measure, np.eye(term.measure.dimension), probe)))


def _parts(term: JumpTerm, measure: Measure, axes: Array, probe: Probe) -> Iterator[Part]:
    """The parts of a measure whose components lie along the given axes of the term's marks."""
    compensated = term.compensate != "none"
    if isinstance(measure, PointMasses):
        yield _Atoms(measure.marks @ axes, measure.intensities)
    elif isinstance(measure, Independent):
        for component, axis in zip(measure.components, axes, strict=True):
            yield from _parts(term, component, axis[None], probe)
    elif isinstance(measure, Continuous):
        for sign in (-1, 1):
            density = partial(lambda s, r: quiet(measure.density, s * r), sign)
            along = partial(lambda way, r: probe(np.outer(r, way)), sign * axes[0])
            landmarks = [sign * z for z in measure.landmarks]
            if table := half_table(term.name, density, landmarks, compensated, along):
                yield _Ray(sign * axes[0], table)
    elif isinstance(measure, MultivariateNormal) and measure.dimension <= _COMPONENTS:
        if measure.dimension == 1:
            line = Normal(measure.intensity, measure.mean[0], np.sqrt(measure.covariance[0, 0]))
            yield from _parts(term, line, axes, probe)
        else:
            yield bell(measure, term.compensate, probe)
    elif isinstance(measure, Polar) and measure.dimension <= _COMPONENTS:
        if part := shells(term.name, measure, compensated, probe):
            yield part
    else:
        raise InputError(
            f"Finite differences cannot integrate {type(measure).__name__} in {term.name}. Give "
            f"PointMasses, or a measure that has a density in at most {_COMPONENTS} components."
        )
