"""One step at a chosen size, and the bare transforms that it cannot do without."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import fft

from levyhjb import Fahim, Problem, load_case
from levyhjb.engines.grid.layout import Layout, Resolution
from levyhjb.engines.grid.run import Run
from levyhjb.engines.grid.steppers import Scheme, Stepper, make_stepper
from levyhjb.model.arrays import Array
from levyhjb.scheme.survey import Survey

H = 1 / 256


def stepper(name: str, scheme: Scheme, mesh: int, workers: int = 1, **changes: float) -> Stepper:
    case = load_case(name, **changes)
    return stepper_for(case.problem, case.point, scheme, Resolution(mesh=mesh), workers)


def stepper_for(
    problem: Problem, at: Array, scheme: Scheme, resolution: Resolution, workers: int = 1
) -> Stepper:
    layout = Layout(Survey.of(problem, at[None]), resolution, workers=workers)
    return make_stepper(layout, scheme, layout.cutoffs(scheme, H))


def one_step(own: Stepper) -> Callable[[], tuple[Array, Array]]:
    return partial(own.step(0.0, H)[0], 0.0, own.layout.terminal)


def bare_transforms(own: Stepper) -> Callable[[], object]:
    """One forward FFT and an inverse for each control, of the lattice alone with no pad."""
    shape = [fft.next_fast_len(n, real=True) for n in own.layout.lattice.shape]
    values = np.random.default_rng(0).random(shape)
    spectra = np.array([fft.rfftn(values)] * len(own.layout.controls.controls))
    return lambda: (fft.rfftn(values), fft.irfftn(spectra, shape, range(1, values.ndim + 1)))


def march(nodes: int, steps: int) -> Callable[[], Run]:
    """The butterfly with jumps on about this many nodes, all set-up included."""
    case = load_case("uncertain-butterfly", intensity=1)
    survey = Survey.of(case.problem, case.point[None])
    halvings = np.log2([nodes / Layout(survey, Resolution()).lattice.size])

    def run() -> Run:
        layout = Layout(survey, Resolution(), halvings)
        own = make_stepper(layout, Fahim(), layout.cutoffs(Fahim(), H))
        return Run(lambda: own, steps)

    return run
