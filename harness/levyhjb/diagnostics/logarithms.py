"""The coordinates in which each price is replaced by its logarithm, in any dimension."""

from dataclasses import replace
from functools import partial

import numpy as np

from levyhjb.diagnostics.axis_maps import Identity, Logarithm
from levyhjb.diagnostics.compensators import short_rule
from levyhjb.diagnostics.proportional import Probe, proportional_axes
from levyhjb.diagnostics.restatement import Coordinates
from levyhjb.model import SAME, Array, InputError, JumpTerm, Problem, evenly

_SAMPLES, _NUMBERS = 256, 2**23  # of a compensator's integrand; fewer, if they need more numbers
_LEAST_SAMPLES = 16
_JETS, _SIZES = 2**11, 3.0  # numbers in the jets tried at one time; spread of their log sizes


def find_logarithms(problem: Problem, at: Array, within: float) -> tuple[Coordinates, float] | None:
    """The coordinates, if there are prices, and a distance in them that covers `within`.

    That is one distance for all axes, so each logarithm takes the unit in which it just suffices.
    There are none for a ball, or where a compensator would need a long rule at every state.
    """
    if problem.horizon == np.inf or (problem.domain and problem.domain.radius):
        return None
    if not (axes := proportional_axes(problem, at) & (at > within)).any():
        return None
    reaches = -np.log1p(-within / np.where(axes, at, np.inf))
    distance = float(reaches.max()) if axes.all() else within
    origin = float(np.median(at[axes]))  # one for all, so that a symmetric payoff stays symmetric
    maps = [
        Logarithm(origin, reach / distance if within else 1.0) if price else Identity()
        for reach, price in zip(reaches, axes, strict=True)
    ]
    probe, short = Probe(problem, at, axes), {}
    varying = {c: probe.varies(c) for c in problem.coefficients.acting}
    found = Coordinates(problem, at, tuple(maps), probe.controls[0], varying)
    for term in filter(found.compensated_pointwise, problem.coefficients.jumps):
        rule = short_rule(found.compensated(term), partial(_integrands, found, probe, term))
        if rule is None:
            return None
        short[term] = rule
    if (extra := problem.coefficients.nonlinearity) is not None and extra.uses & {"p", "gamma"}:
        varying = varying | {extra: np.array(_nonlinearity_varies(found, probe))}
    return replace(found, varying=varying, short=short), distance


@np.errstate(all="ignore")
def _nonlinearity_varies(found: Coordinates, probe: Probe) -> bool:
    """Whether it changes with y while the derivatives in y, which are of all sizes, stay fixed."""
    restated, rng, d = (
        found.restated.coefficients.nonlinearity,
        np.random.default_rng(0),
        len(probe.at),
    )
    assert restated is not None
    count = 1 + _JETS // d ** (1 + ("gamma" in restated.uses))
    for t in probe.horizon * rng.random(_SAMPLES):
        y, sizes = found(probe.scattered(count, rng)), np.exp(_SIZES * rng.normal(size=(count, 1)))
        r, p, q = sizes * rng.normal(size=(3, count, d))
        gamma = (
            q[:, None] * r[..., None] + r[:, None] * q[..., None]
            if "gamma" in restated.uses
            else None
        )
        try:
            here, there = (
                restated.unchecked(t, own, r[:, 0], p, gamma, None)
                for own in (y, 0 * y + found(probe.at))
            )
        except InputError:
            return True
        if not np.allclose(here, there, rtol=SAME, atol=0):
            return True
    return False


@np.errstate(all="ignore")
def _integrands(found: Coordinates, probe: Probe, term: JumpTerm, marks: Array) -> Array:
    """At random times, states and controls, on the mapped axes."""
    rng, rows = np.random.default_rng(0), []
    count = np.clip(_NUMBERS // (len(marks) * len(probe.at)), _LEAST_SAMPLES, _SAMPLES)
    states, controls = probe.scattered(count, rng), rng.choice(probe.controls, count)
    for t, x, u in zip(probe.horizon * rng.random(count), states, controls, strict=True):
        changes = found.excess(term, t, x[None], u[None], marks)[:, found.mapped]
        rows.append(np.broadcast_to(changes, (len(marks), changes.shape[1])).T)
    return evenly(np.vstack(rows), _NUMBERS // len(marks) // 4)
