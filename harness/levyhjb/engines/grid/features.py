"""The finest detail in a problem's data.

Refinement cannot find what two meshes both miss, such as a narrow spike or a fine ripple. So the
data are scanned much more finely first, along each axis through the target.
"""

import numpy as np

from levyhjb.model.arrays import Array
from levyhjb.scheme.mesh import ControlMesh
from levyhjb.scheme.survey import Survey

_SAMPLES = 2048  # on each side of the target, over four lengths


def hidden_detail(survey: Survey) -> tuple[Array, float]:
    """How many halvings of length/8 each axis needs, and the most ripples of g in one length."""
    problem, data = survey.problem, survey.problem.coefficients
    controls = ControlMesh.of(problem).controls
    u = controls[np.linspace(0, len(controls) - 1, min(3, len(controls))).astype(int), None]
    halvings, ripples = np.zeros(problem.dimension, dtype=int), 0.0
    for axis, direction in enumerate(np.diag(survey.length)):
        x = survey.targets[0] + np.linspace(-4, 4, 2 * _SAMPLES + 1)[:, None] * direction
        own = _inflections(data.terminal.unchecked(x)) / 8
        ripples = max(ripples, own)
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
        halvings[axis] = max(0, int(np.ceil(np.log2(finer))), *needed)
    return halvings, ripples


def _inflections(values: Array) -> int:
    bends = np.diff(np.nan_to_num(values), 2)
    signs = np.sign(bends[np.abs(bends) > 1e-11 * np.abs(values[1:-1])])
    return int((np.diff(signs) != 0).sum())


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
