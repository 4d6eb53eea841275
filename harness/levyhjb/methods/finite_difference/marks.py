"""Quadrature over the marks of a jump term, from its atoms and its density alone."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from levyhjb.methods.finite_difference import half_line
from levyhjb.methods.finite_difference.half_line import HalfTable, MarkResolution, Probe
from levyhjb.methods.finite_difference.vector_marks import normal_marks, polar_marks
from levyhjb.model import Array, InputError, JumpTerm
from levyhjb.model.measures.base import Measure
from levyhjb.model.measures.density import Continuous
from levyhjb.model.measures.families import Normal, PointMasses
from levyhjb.model.measures.multivariate import Independent, MultivariateNormal
from levyhjb.model.measures.polar import Polar

_COMPONENTS = 4  # of a mark that has a density in all of them at once


Part = Callable[[MarkResolution], tuple[Array, Array]]  # marks (count, components) and weights


@dataclass(frozen=True, eq=False)
class MarkTable:
    """A measure, as a sum of parts that are ready to give rules."""

    parts: tuple[Part, ...]

    def rule(self, detail: MarkResolution) -> tuple[Array, Array]:
        rules = [part(detail) for part in self.parts] or [(np.empty((0, 1)), np.empty(0))]
        marks, weights = map(np.concatenate, zip(*rules, strict=True))
        return marks[weights > 0], weights[weights > 0]


def tabulate(term: JumpTerm, probe: Probe) -> MarkTable:
    return MarkTable(tuple(_parts(term, term.measure, np.eye(term.measure.dimension), probe)))


def _on_ray(direction: Array, table: HalfTable, detail: MarkResolution) -> tuple[Array, Array]:
    distances, weights = table.rule(detail)
    return np.outer(distances, direction), weights


def _parts(term: JumpTerm, measure: Measure, axes: Array, probe: Probe) -> Iterator[Part]:
    """The parts of a measure whose components lie along the given axes of the term's marks."""
    compensated = term.compensate != "none"
    if isinstance(measure, PointMasses):
        yield lambda detail: (measure.marks @ axes, measure.intensities)
    elif isinstance(measure, Independent):
        for component, axis in zip(measure.components, axes, strict=True):
            yield from _parts(term, component, axis[None], probe)
    elif isinstance(measure, Continuous):
        for sign in (-1, 1):
            density = partial(lambda s, r: half_line.quiet(measure.density, s * r), sign)
            along = partial(lambda way, r: probe(np.outer(r, way)), sign * axes[0])
            landmarks = [sign * z for z in measure.landmarks]
            if table := half_line.tabulated(term.name, density, landmarks, compensated, along):
                yield partial(_on_ray, sign * axes[0], table)
    elif isinstance(measure, MultivariateNormal) and measure.dimension <= _COMPONENTS:
        if measure.dimension == 1:
            line = Normal(measure.intensity, measure.mean[0], np.sqrt(measure.covariance[0, 0]))
            yield from _parts(term, line, axes, probe)
        else:
            yield normal_marks(measure, term.compensate, probe).rule
    elif isinstance(measure, Polar) and measure.dimension <= _COMPONENTS:
        if part := polar_marks(term.name, measure, compensated, probe):
            yield part.rule
    else:
        raise InputError(
            f"Finite differences cannot integrate {type(measure).__name__} in {term.name}. Give "
            f"PointMasses, or a measure that has a density in at most {_COMPONENTS} components."
        )
