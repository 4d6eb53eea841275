"""The contract of `scheme.jet.Jet`, on a wave whose expectations are known, for every jet."""

import numpy as np
import pytest

from levyhjb import Fahim, Jumps, Problem, measures
from levyhjb.methods.grid.discretisation import GridDiscretisation, GridResolution
from levyhjb.methods.grid.steppers import make_stepper
from levyhjb.methods.regression.basis import Basis
from levyhjb.methods.regression.fourier_features import FourierFeatures
from levyhjb.model import Diffusion
from levyhjb.scheme.hamiltonian import mcq
from levyhjb.scheme.pointwise import Increments
from levyhjb.scheme.scales import ProblemScales
from levyhjb.scheme.truncation import Truncation

H, DRIFT, SIGMA, K = 0.1, 0.2, 0.4, 2.0
MARKS, RATES = np.array([-0.3, 0.17]), np.array([1.0, 2.0])
PROBLEM = Problem(
    horizon=1,
    volatility=SIGMA,
    jumps=Jumps(measures.PointMasses(MARKS, RATES), compensate="full"),
    terminal=lambda x: np.cos(K * x),
)


def on_grid(fast):
    scheme = Fahim(reference_drift=DRIFT, reference_volatility=SIGMA, reference_jumps=False)
    grid = GridDiscretisation(ProblemScales.of(PROBLEM, np.zeros((1, 1))), GridResolution(mesh=1))
    stepper = make_stepper(grid, scheme, (0.0,), fast)
    return grid.lattice.points, stepper.operators(H).expectations(stepper.split(0), H)(
        grid.terminal
    )


def fitted():
    points, wave = (
        np.linspace(-1, 1, 9)[:, None],
        FourierFeatures("", np.zeros(1), K * np.eye(1), 1),
    )
    basis = Basis((wave,), Increments(np.array([DRIFT]), np.array([SIGMA])))
    return points, basis.at(points).jet(np.array([1.0, 0.0]), H)


@pytest.mark.parametrize(
    "make", [lambda: on_grid(True), lambda: on_grid(False), fitted], ids=["FFT", "matrix", "basis"]
)
def test_a_jet_has_the_expectations_of_a_wave(make):
    points, jet = make()
    wave = np.exp(1j * K * (points[:, 0] + H * DRIFT) - H * (SIGMA * K) ** 2 / 2)
    near = np.abs(points[:, 0]) <= 1

    def agrees(found, symbol):
        return np.ravel(found)[near] == pytest.approx((symbol * wave).real[near], abs=1e-5)

    jumps = Truncation.of(PROBLEM.coefficients.jumps[0], 0.0).at(0, points, np.empty((1, 1, 0)))
    assert agrees(jet.value, 1)
    assert agrees(jet.gradient, 1j * K)
    assert agrees(jet.hessian, -(K**2))
    assert agrees(jet.second_order(Diffusion(np.full((1, 1, 1), 3.0))), -9 * K**2 / 2)
    assert agrees(jet.jump_integral(jumps), RATES @ np.exp(1j * K * MARKS))
    assert agrees(mcq(jet, jumps), RATES @ (np.expm1(1j * K * MARKS) - 1j * K * MARKS))
