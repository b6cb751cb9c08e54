"""Quaternions and angles, against scipy's rotations."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import mecp
from stating import edited, numbers

BODY = {"name": "body", "states": ["q[4]", "p[4]"], "controls": ["w[3]"], "quaternions": ["q"]}
BODY |= {"final_time": 1, "terminal": [], "dynamics": {"q": "quaternion_rate(q, w)", "p": 0}}


def scalar_first(rotation):
    return np.roll(rotation.as_quat(), 1)


def turned(quaternion):
    return Rotation.from_quat(np.roll(quaternion, -1))


@pytest.mark.parametrize("seed", range(5))
def test_rotations_equal_scipys(seed):
    rng = np.random.default_rng(seed)
    first, second = (Rotation.from_quat(rng.standard_normal(4)) for _ in range(2))
    state, w = [*scalar_first(first), *scalar_first(second)], rng.standard_normal(3)

    def value(text):
        problem = mecp.Problem(**BODY, sensors={"probe": {"measures": text, "sigma": 1}})
        return np.array(numbers(problem, problem.named_sensors["probe"].measures, state, w))

    assert value("rotate(q, w)") == pytest.approx(first.apply(w))
    assert value("rotate(conjugate(q), w)") == pytest.approx(first.inv().apply(w))
    assert turned(value("product(q, p)")).approx_equal(first * second, atol=1e-12)
    later, earlier = (scalar_first(first * Rotation.from_rotvec(h * w)) for h in (1e-6, -1e-6))
    assert value("quaternion_rate(q, w)") == pytest.approx((later - earlier) / 2e-6, abs=1e-8)


@pytest.mark.parametrize("text", ["q = goal", "goal == q", "q = [0.5, 0.5, -0.5, 0.5]"])
def test_a_final_attitude_is_three_conditions_that_both_signs_meet(text):
    goal, error = np.array([0.5, 0.5, -0.5, 0.5]), Rotation.from_rotvec([0.1, -0.2, 0.3])
    problem = mecp.Problem(**BODY | {"terminal": [text], "parameters": {"goal": goal}})
    for sign in (1, -1):
        assert numbers(problem, problem.terminal, sign * goal) == pytest.approx([0] * 3)
    missed = numbers(problem, problem.terminal, scalar_first(turned(goal) * error))
    assert missed == pytest.approx(scalar_first(error)[1:])


def test_a_quaternions_ranges_hold_every_attitude_of_its_envelope():
    problem = edited(
        "rocket", "{ angle = 0.2 }", '{ angle = "pi/3", about = [0.707, 0, 0.707, 0] }'
    )
    angle, about = problem.attitudes["q"]
    axes = np.random.default_rng(0).standard_normal((200, 3))
    edge = turned(about) * Rotation.from_rotvec(
        angle * axes / np.linalg.norm(axes, axis=1)[:, None]
    )
    low, high = np.transpose([problem.envelope[part] for part in problem.vectors["q"]])
    parts = np.roll(edge.as_quat(), 1, axis=1)
    assert (angle, about) == (math.pi / 3, pytest.approx([0.5**0.5, 0, 0.5**0.5, 0]))
    assert ((low <= parts) & (parts <= high)).all()


@pytest.mark.parametrize(
    "old, new, words",
    [
        ('"q = [1, 0, 0, 0]"', '"q"', "line 8: .*no attitude"),
        ("[1, 0, 0, 0]", "[1, 1, 0, 0]", "line 8: .*length of 1.414"),
        ("{ angle = 0.2 }", "[-1, 1]", "line 39: .*angle = 0.2"),
        ("angle = 0.2", "angle = 20", "line 39: .*radians"),
        ("angle = 0.2", "angle = 0.2, about = [0, 0, 0, 0]", "line 39: .*unit quaternion"),
        ('["q"]', '["w"]', "line 5: .*a vector of 3, and a quaternion is a vector of 4"),
        ('["q"]', '["q"]\nangles = ["q[0]"]', "line 6: .*twice"),
        ('["q"]', '["thrust"]', "line 5: .*not a state"),
    ],
)
def test_a_wrong_attitude_is_refused(old, new, words):
    with pytest.raises(mecp.BadInput, match=words):
        edited("rocket", old, new)


@pytest.mark.parametrize("turns", [-2, 0, 1])
@pytest.mark.parametrize(
    "text, unit", [("heading = 3.6", 1), ("heading*180/pi = 3.6*180/pi", 180 / math.pi)]
)
def test_an_angle_misses_by_the_shorter_way_round(text, unit, turns):
    problem = edited("compass", "heading = 3.6", text)
    for miss in (-3.0, 0.0, 0.2):
        state = [3.6 + miss + 2 * math.pi * turns, 7.0]
        assert numbers(problem, problem.terminal, state) == pytest.approx(
            [miss * unit, 7], abs=1e-9
        )
