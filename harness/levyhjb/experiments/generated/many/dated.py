"""Stopping on even dates, for a Lévy process on a line with normal jumps, by Fourier steps.

A step is exact under each of finitely many constant controls, and the best is kept. Holding a
control over a step costs a multiple of its length, which extrapolation removes.
"""

import numpy as np
from scipy import fft

from levyhjb import measures
from levyhjb.model import Array, Finite, Problem

_DEPTH = 25.0  # paths with a chance of e^(−25) may reach the end of the line
_TILTS = np.geomspace(0.1, 1000, 60)  # at which Chernoff's bound is tried
_FINENESS = 200  # nodes in a deviation of the diffusion at the horizon
_STEPS = 72 * 2 ** np.arange(6)  # with a control. Every count of dates divides them.


def dated_value(line: Problem, share: float) -> tuple[float, float]:
    """The value at 0 and its error. The dynamics and the reward may not depend on time."""
    controls = line.maximize.values if isinstance(line.maximize, Finite) else np.empty((1, 0))
    steps = _STEPS[0] if line.maximize else len(line.coefficients.dates)
    value = _marched(line, controls, steps, _FINENESS)
    mesh = abs(value - _marched(line, controls, steps, _FINENESS // 2))
    if not line.maximize:
        return value, mesh
    values = [value]
    for steps in _STEPS[1:]:
        values.append(_marched(line, controls, steps, _FINENESS))
        limits = values[1:] + np.diff(values)
        error = mesh + abs(limits[-1] - limits[-2]) if len(limits) > 1 else np.inf
        if error <= share * abs(limits[-1]):
            break
    return float(limits[-1]), float(error)


def _exponents(line: Problem, controls: Array, s: Array) -> Array:
    """log E e^(sY) over a unit of time, with a row for each control."""
    data, y = line.coefficients, np.zeros((len(controls), 1))
    exponents = data.drift(0.0, y, controls) * s + (data.volatility(0.0, y, controls) * s) ** 2 / 2
    for term in data.jumps:
        law = term.measure
        assert isinstance(law, measures.Normal)
        w = term.size(0.0, y, controls, np.ones((1, 1))) * s
        exponents = exponents + law.intensity * np.expm1(w * law.mean + (w * law.std) ** 2 / 2)
    return np.broadcast_to(exponents, (len(controls), len(s)))


def _marched(line: Problem, controls: Array, steps: int, fineness: int) -> float:
    data, duration, origin = line.coefficients, line.horizon, np.zeros((1, 1))
    with np.errstate(over="ignore"):  # a call's growth tilts the upper side by one
        sides = [_exponents(line, controls, s).max(axis=0) for s in (-_TILTS, 1 + _TILTS)]
        reach = ((_DEPTH + duration * np.maximum(sides, 0)) / _TILTS).min(axis=1).max()
    spacing = data.volatility(0.0, origin, controls[:1]).item() * np.sqrt(duration) / fineness
    size, h = fft.next_fast_len(int(2 * reach / spacing), True), duration / steps
    y = spacing * (np.arange(size) - size // 2)[:, None]
    growths = _exponents(line, controls, 2j * np.pi * fft.rfftfreq(size, spacing))
    growths = growths - data.discount(0.0, origin, controls[:1]).item()
    rewards = np.broadcast_to(data.reward(0.0, y[None], controls[:, None]), (len(controls), size))
    earned = fft.irfft(fft.rfft(rewards) * np.expm1(h * growths) / growths, size)
    factors, values = np.exp(h * growths), data.terminal(y)
    for k in reversed(range(steps)):
        held = fft.irfft(factors * fft.rfft(values), size) + earned
        values = data.stopped(k * h, y, held.max(axis=0))
    return float(values[size // 2])
