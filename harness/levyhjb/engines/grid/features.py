"""The finest detail in a problem's data.

Refinement cannot find what two meshes both miss, such as a narrow spike or a fine ripple. So the
data are scanned much more finely first, along each axis through the target.
"""

import numpy as np

from levyhjb.model.arrays import Array
from levyhjb.model.problem import Problem
from levyhjb.scheme.mesh import ControlMesh
from levyhjb.scheme.survey import Survey

_SAMPLES = 2048  # on each side of the target, over four lengths


def _is_nonlinear(problem: Problem) -> bool:
    parts = problem.minimize, problem.maximize, problem.nonlinearity, problem.obstacle
    return any(part is not None for part in parts)


def hidden_detail(survey: Survey) -> tuple[Array, int]:
    """How many halvings of length/8 each axis needs, and the fewest steps that follow g.

    A control that acts on one bend of g must get to act again before the state reaches the next.
    With longer steps the values can settle for a while on a false limit.
    """
    problem, data = survey.problem, survey.problem.coefficients
    controls = ControlMesh.of(problem).controls
    u = controls[np.linspace(0, len(controls) - 1, min(3, len(controls))).astype(int), None]
    halvings, steps = np.zeros(problem.dimension, dtype=int), 4
    for axis, direction in enumerate(np.diag(survey.length)):
        x = survey.targets[0] + np.linspace(-4, 4, 2 * _SAMPLES + 1)[:, None] * direction
        inflections, kinked = _bends(np.broadcast_to(data.terminal.unchecked(x), len(x)))
        own = len(inflections) / 8
        # In lengths. One narrow bend, which may be an accident, counts as a sixteenth at least.
        closest = np.diff(inflections).min(initial=_SAMPLES) * 4 / _SAMPLES
        gap = min(max(closest, 1 / 16), 1.4 / max(own, 1))
        while (
            steps * gap**2 < 1
            and survey.travel(problem.horizon / steps)[axis] > gap * direction[axis]
        ):
            steps *= 2
        fields = [
            c.unchecked(t, x[None], u).swapaxes(0, 1)
            for c in data.running
            if "x" in c.uses
            for t in (survey.clock.samples if "t" in c.uses else [0.0])
        ]
        fields += [data.obstacle.unchecked(0.0, x)] if data.obstacle else []
        needed = [_halvings(field.reshape(len(field), -1)) for field in fields if len(field) > 1]
        steepness = min(survey.growth[:, axis].max() * survey.length[axis], 64)
        finer = max(own, steepness) / 2 + 1e-9  # four nodes to a ripple, or to a factor of e
        head_start = 2 * (kinked and problem.dimension == 1 and _is_nonlinear(problem))
        halvings[axis] = max(head_start, int(np.ceil(np.log2(finer))), *needed)
    return halvings, steps if _is_nonlinear(problem) else 1


def _bends(values: Array) -> tuple[Array, bool]:
    """The samples at which the curvature changes sign, and whether there is a kink or a step."""
    values = np.where(np.abs(values) < 1e300, values, 0)
    bends = np.diff(values, 2)
    real = np.abs(bends) > 1e-11 * np.abs(values[1:-1])
    beside = np.maximum(np.abs(bends[:-6]), np.abs(bends[6:]))
    kinked = (real[3:-3] & (np.abs(bends[3:-3]) > 30 * beside)).any()
    return np.flatnonzero(real)[1:][np.diff(np.sign(bends[real])) != 0], bool(kinked)


def _halvings(field: Array) -> int:
    """Until the mesh sees nearly all of the variation. A step or a kink needs no halving."""
    if not np.isfinite(field).all():
        return 0
    whole = np.abs(np.diff(field, axis=0)).sum(axis=0) - 1e-9 * np.abs(field).max(axis=0)
    for halvings in range(6):
        seen = np.abs(np.diff(field[:: _SAMPLES // 32 >> halvings], axis=0)).sum(axis=0)
        if (seen >= 0.9 * whole).all():
            return halvings
    return 6
