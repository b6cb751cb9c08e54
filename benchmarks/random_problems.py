"""Seeded problems for robustness.py: linear ones with their exact cost, and nonlinear families."""

from dataclasses import dataclass

import mpmath
import numpy as np
import scipy.linalg

import mecp

DIGITS = 250  # a Gramian's entries span e^200, and its inverse needs as many digits again


@dataclass(frozen=True)
class Case:
    problem: mecp.Problem
    start: np.ndarray
    goal: np.ndarray  # where a straight line from the start should end
    exact: float | None = None


def decades(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def modal_cost(modes, inputs, shapes, start, target):
    """d' W^-1 d over a unit time, where W is the Gramian of the outputs `shapes` of the modes."""
    with mpmath.workdps(DIGITS):
        rates = [mpmath.mpc(mode) for mode in modes]
        b, c = mpmath.matrix(inputs.tolist()), mpmath.matrix(shapes.tolist())
        gramian = b * b.H
        for i, j in np.ndindex(len(rates), len(rates)):
            rate = rates[i] + rates[j].conjugate()
            gramian[i, j] *= mpmath.expm1(rate) / rate
        coasted = mpmath.matrix([mpmath.exp(r) * x for r, x in zip(rates, start, strict=True)])
        miss = mpmath.matrix(target.tolist()) - c * coasted
        return float((miss.H * mpmath.lu_solve(c * gramian * c.H, miss))[0].real)


def linear(rng):
    """2 to 8 states, modes of 0.1 to 100 time constants either way, units over six decades."""
    n = int(rng.integers(2, 9))
    m, fixed = int(rng.integers(1, min(n, 3) + 1)), n if rng.random() < 0.7 else n // 2
    blocks = []
    while left := n - sum(map(len, blocks)):
        rate, swing = rng.choice([-1, 1]) * decades(rng, 0.1, 100), decades(rng, 1, 30)
        pair = left > 1 and rng.random() < 0.4
        blocks.append([[rate, swing], [-swing, rate]] if pair else [[rate]])
    modal = scipy.linalg.block_diag(*blocks)
    modes, pairs = np.linalg.eig(modal)
    mixing = np.linalg.qr(rng.standard_normal((n, n)))[0] * decades(rng, 0.5, 2, n)
    inputs, (start, goal) = rng.standard_normal((n, m)), rng.standard_normal((2, n))
    shapes = mixing @ pairs
    in_modes = np.linalg.solve(shapes, inputs), shapes[:fixed], np.linalg.solve(shapes, start)
    cost = modal_cost(modes, *in_modes, goal[:fixed])

    units, time, control = decades(rng, 1e-3, 1e3, n), *decades(rng, 1e-3, 1e3, 2)
    a = units[:, None] * (mixing @ modal @ np.linalg.inv(mixing)) / units / time
    b = units[:, None] * inputs / time / control
    names = [f"x{i}" for i in range(n)] + [f"u{i}" for i in range(m)]
    gains = {f"a{i}_{j}": gain for (i, j), gain in np.ndenumerate(np.hstack([a, b]))}
    problem = mecp.Problem(
        name="linear",
        states=names[:n],
        controls=names[n:],
        final_time=time,
        terminal=[f"x{i} = goal{i}" for i in range(fixed)],
        dynamics=["+".join(f"a{i}_{j}*{x}" for j, x in enumerate(names)) for i in range(n)],
        parameters=gains | {f"goal{i}": goal[i] * units[i] for i in range(fixed)},
    )
    goal[fixed:] = start[fixed:]
    return Case(problem, start * units, goal * units, cost * time * control**2)


def case(name, dynamics, controls, time, start, goal, **parameters):
    """`goal` fixes the first states at the final time, and leaves any others free."""
    goals = {f"goal_{state}": value for state, value in zip(dynamics, goal, strict=False)}
    problem = mecp.Problem(
        name=name,
        states=list(dynamics),
        controls=controls,
        final_time=time,
        terminal=[f"{key.removeprefix('goal_')} = {key}" for key in goals],
        dynamics=dynamics,
        parameters=parameters | goals,
    )
    return Case(problem, np.array(start, float), np.append(goal, start[len(goal) :]))


def inverted_pendulum(rng):
    rate = decades(rng, 1, 10)
    dynamics = {"q": "w", "w": "k*sin(q) + u"}
    start = rng.uniform(-1, 1, 2) * [1, rate / 2]
    time = decades(rng, 2, 100) / rate
    return case("inverted pendulum", dynamics, ["u"], time, start, [0, 0], k=rate**2)


def swing_up(rng):
    dynamics = {"q": "w", "w": "u - k*sin(q) - c*w"}
    rate, start = decades(rng, 1, 5), [rng.uniform(-0.5, 0.5), 0]
    numbers = {"k": rate**2, "c": rate * decades(rng, 1e-3, 0.1)}
    time = rng.uniform(3, 25) / rate
    return case("swing up", dynamics, ["u"], time, start, [np.pi, 0], **numbers)


def van_der_pol(rng):
    dynamics = {"x": "v", "v": "mu*(1 - x^2)*v - x + u"}
    time, start = rng.uniform(2, 15), rng.uniform(-2, 2, 2)
    return case("van der Pol", dynamics, ["u"], time, start, [0, 0], mu=decades(rng, 0.2, 4))


def lagged_spring(rng):
    dynamics = {"x": "v", "v": "a - x - k*x^3", "a": "(u - a)/lag"}
    numbers = {"k": decades(rng, 0.1, 2), "lag": decades(rng, 1e-3, 0.3)}
    start, goal = [*rng.uniform(-1, 1, 2), 0], [rng.uniform(-1.5, 1.5), 0]
    return case("lagged spring", dynamics, ["u"], rng.uniform(2, 10), start, goal, **numbers)


def cart_pole(rng):
    push = "(u + m*sin(q)*(l*w^2 - 9.81*cos(q)))/(1 + m*sin(q)^2)"
    dynamics = {"x": "v", "q": "w", "v": push, "w": f"(9.81*sin(q) - cos(q)*{push})/l"}
    numbers = {"m": decades(rng, 0.1, 1), "l": decades(rng, 0.3, 2)}
    start = rng.uniform(-1, 1, 4) * [2, 0.5, 0.5, 0.5]
    return case("cart-pole", dynamics, ["u"], rng.uniform(2, 8), start, [0] * 4, **numbers)


def multirotor(rng):
    dynamics = {"x": "vx", "z": "vz", "vx": "c*sin(q)", "vz": "c*cos(q) - g", "q": "w"}
    start, time = rng.uniform(-1, 1, 5) * [4, 2, 1, 1, 0.3], rng.uniform(1.5, 5)
    return case("multirotor", dynamics, ["c", "w"], time, start, [0] * 5, g=rng.uniform(3, 10))


def lander(rng):
    drag = "c*sqrt(vx^2 + vz^2)"
    dynamics = {"x": "vx", "z": "vz", "vx": f"ax - {drag}*vx", "vz": f"az - g - {drag}*vz"}
    numbers = {"c": decades(rng, 1e-5, 1e-2), "g": rng.uniform(1, 10)}
    start = [rng.uniform(-2000, 2000), rng.uniform(200, 2000), 0, 0]
    return case("lander", dynamics, ["ax", "az"], rng.uniform(20, 60), start, [0] * 4, **numbers)


def arm(rng):
    a, b = "(3.3 + 2*cos(q2))", "(0.9 + cos(q2))"
    f1, f2 = "(t1 + sin(q2)*(2*w1*w2 + w2^2) - c*w1)", "(t2 - sin(q2)*w1^2 - c*w2)"
    dynamics = {"q1": "w1", "q2": "w2"}
    dynamics["w1"] = f"(0.9*{f1} - {b}*{f2})/(0.9*{a} - {b}^2)"
    dynamics["w2"] = f"({a}*{f2} - {b}*{f1})/(0.9*{a} - {b}^2)"
    start, goal = ([*rng.uniform(-1.5, 1.5, 2), 0, 0] for _ in range(2))
    time = rng.uniform(1, 4)
    return case("arm", dynamics, ["t1", "t2"], time, start, goal, c=decades(rng, 0.01, 1))


NONLINEAR = (
    *(inverted_pendulum, swing_up, van_der_pol, lagged_spring),
    *(cart_pole, multirotor, lander, arm),
)


def draw(seed, index):
    """Three in five are linear, and the families take turns at the rest."""
    rng, (block, place) = np.random.default_rng([seed, index]), divmod(index, 5)
    return linear(rng) if place < 3 else NONLINEAR[(2 * block + place - 3) % len(NONLINEAR)](rng)
