"""Policies read from fields whose actions are stated outright, with no solve."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from levyhjb import (
    Domain,
    Impulse,
    Interval,
    Problem,
    Singular,
    Solution,
)
from levyhjb.model.interventions.base import CANCEL, LISTED, STOP, WAIT
from policy_readers import kinds, reloaded


@dataclass
class Stated:
    """A field on [−1, 1]ᵈ, whose codes, destinations and values are given as functions."""

    codes: object
    to: object = lambda x: x
    v: object = lambda x: 0 * x[:, 0]
    d: int = 1

    @property
    def region(self):
        return -np.ones(self.d), np.ones(self.d)

    def value(self, t, x):
        return self.v(x)

    def gradient(self, t, x):
        steps = 1e-13 * np.eye(self.d)
        return np.transpose([(self.v(x + own) - self.v(x - own)) / 2e-13 for own in steps])

    def action(self, t, x):
        return self.codes(x), self.to(x)


def stated(field, **given):
    problem = Problem(horizon=np.inf, dimension=field.d, discount=1.0, **given)
    facts = {"scheme": "", "engine": "grid", "monotone": True, "steps": 0, "errors": {}}
    at = np.zeros(field.d)
    return Solution(value=0.0, error=1e-6, **facts, at=at, problem=problem, _field=field)


def anywhere():
    return Impulse(Interval(-1, 1), lambda t, x, z: z, -1.0)


def test_a_policy_prints_as_a_table():
    codes = lambda x: np.select([x[:, 0] < -0.5, x[:, 0] > 0.25], [LISTED, LISTED + 1])  # noqa: E731
    field = Stated(codes, lambda x: np.where(x < 0, 0.125, x / 2))
    assert repr(stated(field, interventions=[anywhere(), anywhere()]).policy()).splitlines() == [
        " low  high  ±  action",
        "  -1  -0.5  ?  impulse 0, to 0.125",
        "-0.5  0.25  ?  wait",
        "0.25     1  ?  impulse 1, to a state that depends on x",
    ]


def test_errors_follow_the_cell_and_a_coarser_run_and_set_the_digits():
    def field(low, high, to):
        codes = lambda x: np.select([x[:, 0] < low, x[:, 0] > high], [STOP, LISTED])  # noqa: E731
        return Stated(codes, lambda x: to + 0 * x)

    fine, coarse = field(-0.51234, 0.61234, 0.12345), field(-0.5124, 0.6143, 0.15)
    fine.blur, fine.rivals = lambda t, x: 1e-4 + 0 * x, lambda: [(2.0, coarse)]
    policy = stated(fine, obstacle=0.0, interventions=anywhere()).policy()
    assert [own.error for own in policy] == pytest.approx([2.2e-4, 4.02e-3, 0.0532], rel=1e-3)
    assert repr(policy).splitlines() == [
        "    low     high       ±  action",
        "     -1  -0.5123  0.0003  stop",
        "-0.5123    0.612   0.005  wait",
        "  0.612        1    0.06  impulse, to 0.12",
    ]
    coarse.codes = lambda x: np.where(x[:, 0] < -0.5124, STOP, WAIT)
    unconfirmed = stated(fine, obstacle=0.0, interventions=anywhere()).policy()[-1]
    assert unconfirmed.error > unconfirmed.high - unconfirmed.low


@given(st.lists(st.integers(-190, 190), min_size=1, max_size=6, unique=True), st.floats(0, 4e-3))
def test_a_scan_finds_every_level(places, shift):
    levels = np.sort(places) / 200 + shift
    field = Stated(lambda x: np.searchsorted(levels, x[:, 0]) % 2 * STOP)
    policy = stated(field, obstacle=0.0, ceiling=1.0).policy()
    assert [own.high for own in policy[:-1]] == pytest.approx(levels, abs=1e-8)
    assert [own.low for own in policy[1:]] == [own.high for own in policy[:-1]]
    assert [own.kind for own in policy] == (["wait", "stop"] * 4)[: len(levels) + 1]


@pytest.mark.parametrize("told", [False, True])
def test_a_narrow_region_at_an_edge_and_a_single_point_are_found(told, tmp_path):
    def codes(x):
        return np.select([x[:, 0] < -1 + 1e-6, np.abs(x[:, 0] - 0.3137) < 1e-14], [STOP, CANCEL])

    field = Stated(codes)
    if told:
        field.levels = lambda t: np.array([-1 + 1e-6, 0.3137])
    solution = stated(field, obstacle=-1.0, ceiling=lambda t, x: np.abs(x - 0.3137))
    for own in solution, reloaded(solution, tmp_path):
        edge, _, point, _ = policy = own.policy()
        assert kinds(policy) == "stop wait cancel wait"
        assert edge.high + 1 == pytest.approx(1e-6, rel=1e-3)
        assert point.low == point.high == pytest.approx(0.3137, abs=1e-13)
        assert own.action(0, [0.3136, 0.3137]).kind.tolist() == ["wait", "cancel"]
        assert own.boundary(0).tolist() == [edge.high]


def test_a_push_ends_where_its_direction_turns_back():
    field = Stated(lambda x: np.where(x[:, 0] > -0.5, LISTED, WAIT))
    solution = stated(field, interventions=Singular(lambda t, x: 0.2 - x))
    assert solution.action(0, [-0.7, -0.3, 0.9]).to == pytest.approx([-0.7, 0.2, 0.2], abs=1e-5)


def test_pushes_in_the_plane_follow_a_curve_an_edge_and_each_other(tmp_path):
    upper = Stated(lambda x: np.where(x[:, 1] > 0, LISTED, WAIT), d=2)
    turning = stated(upper, interventions=Singular(lambda t, x: [x[..., 1], -x[..., 0]]))
    assert turning.action(0, [-0.3, 0.4]).to == pytest.approx([0.5, 0], abs=3e-3)
    walls = Domain([-1, -1], [1, 1], edges="reflect")
    sliding = stated(upper, interventions=Singular([1, -0.5]), domain=walls)
    assert sliding.action(0, [0.5, 0.8]).to == pytest.approx([1, 0], abs=1e-5)
    corner = Stated(lambda x: np.select([x[:, 0] > 0.2, x[:, 1] > 0.4], [LISTED, LISTED + 1]), d=2)
    both = stated(corner, interventions=[Singular([-1, 0]), Singular([0, -1])])
    states, ends = [[0.9, 0.9], [0.9, -0.5], [0, 0]], np.array([[0.2, 0.4], [0.2, -0.5], [0, 0]])
    assert both.action(0, states).to == pytest.approx(ends, abs=1e-5)
    loaded = reloaded(both, tmp_path)
    assert loaded.action(0, states).to == pytest.approx(ends, abs=1e-5)
    assert loaded.policy()[1].to == pytest.approx([0.2, 0], abs=1e-5)
    assert [panel.get_title() for panel in loaded.plot().axes] == ["Value", "Policy"]


def test_kinks_and_a_leap_of_the_destination_survive_a_file(tmp_path):
    field = Stated(
        lambda x: np.where(x[:, 0] > 0.3137, LISTED, WAIT),
        lambda x: np.where(x > 0.7, -0.9, x / 3),
        lambda x: np.abs(x[:, 0] - 0.3137) + np.abs(x[:, 0] + 0.4711),
    )
    field.levels = lambda t: np.array([0.3137])
    solution = stated(field, interventions=anywhere())
    loaded, x = reloaded(solution, tmp_path), np.linspace([0.312, -0.473], [0.316, -0.469], 40)
    assert loaded(0, x) == pytest.approx(solution(0, x), abs=solution.error)
    assert loaded.gradient(0, [0.3136, 0.3138]) == pytest.approx([0, 2], abs=1e-2)
    to = loaded.action(0, x := np.linspace(0.35, 0.95, 200)).to
    assert np.minimum(np.abs(to + 0.9), np.abs(to - x / 3)).max() < 1e-2
    assert loaded.policy()[1].to is None
