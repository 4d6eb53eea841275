"""Controlled drift with little or no diffusion, where the value follows from Hopf and Lax."""

import numpy as np
import pytest

from levyhjb import Finite, Problem
from levyhjb.reference import finite_differences


def steered(speed, terminal, **more):
    data = {"maximize": Finite([-speed, speed]), "drift": lambda t, x, u: u} | more
    return Problem(horizon=1, terminal=terminal, **data)


def contested(speed, against, terminal):
    """The maximiser is the faster by `speed`."""
    both = {"minimize": Finite([-against, against]), "drift": lambda t, x, u: u.sum(axis=-1)}
    return steered(speed + against, terminal, **both)


def covers(problem, at, exact, tol, budget=1e7):
    result = finite_differences(problem, at, tol, budget=budget)
    assert abs(result.values.item() - exact) <= result.error <= tol


def peak(x):
    return -np.abs(x)


def test_the_player_gains_nothing_from_an_overshoot_at_a_kink():
    covers(steered(0.82, peak), 0.71, 0, 1e-2)


def test_the_estimate_for_given_steps_sees_their_overshoot():
    result = finite_differences(steered(0.82, peak), 0.71, steps=64)
    assert result.steps == 64
    assert abs(result.values.item()) <= result.error <= 0.05


def test_a_kink_on_which_the_state_is_held_has_a_node():
    covers(contested(0.5, 1, peak), 0.31, 0, 3e-3)


def test_meshes_that_miss_a_slight_diffusion_are_not_extrapolated_to_none():
    """The distance to the peak is a reflected Brownian motion, all but stationary at the end."""
    speed, sigma = 0.8, 0.06
    covers(steered(speed, peak, volatility=sigma), 0.2, -(sigma**2) / (2 * speed), 3e-3)


def test_a_game_without_diffusion_is_upwinded_at_a_steep_front():
    covers(contested(0.5, 0.5, lambda x: np.tanh(40 * x)), -0.2, 1, 1e-2, budget=3e6)


def test_the_correction_of_upwinding_is_cut_back_at_a_step():
    covers(steered(1, lambda x: 1.0 * (np.abs(x) < 0.2)), 0.3, 1, 1e-2)


@pytest.mark.slow
def test_a_kink_on_which_the_state_is_held_in_the_plane():
    problem = steered(
        1.5,
        lambda x: peak(x[..., 0]) + np.cos(x[..., 1]),
        dimension=2,
        minimize=Finite([-1, 1]),
        drift=lambda t, x, u: [u.sum(axis=-1), 0],
        volatility=[0, 0.2],
    )
    covers(problem, [0.1, 0], np.exp(-0.02), 5e-2, budget=1e8)
