"""TinyMPC flown over a grid of settings, and counted where it is on its Pareto front.

Each horizon, number of iterations and set of penalties gets the least back-off at which every
flight keeps the bounds, to within a `slack` share of each. The front is by the tuned build's count
(see tinympc_arm.py).
"""

import functools
import itertools
import sys

import numpy as np
import sympy
import tinympc_arm
from front import Grade, Setting, front, sweep

from mecp_ground.equations.statement import state

HORIZONS = (2, 3, 4, 5, 6, 8, 12, 16, 24)
ITERATIONS = (1, 2, 3, 4, 5, 7, 10, 15, 20, 30, 50, 100)
MOST_WORK = 600  # knots times iterations
PENALTIES = (
    *itertools.product((3, 10, 30, 100, 300, 1000), (0.3, 1, 3), (0.001,)),
    *((rho,) * 3 for rho in (1, 3, 10)),
)
BACK_OFFS = (0, 0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.14, 0.2, 0.3, 0.4)
PLAIN = Setting(6, 100, 1, 1, 1, 0.03)  # one penalty for all, at TinyMPC's default


def grader(problem):
    """Grades flights by their costs, final states and least margins."""
    given = state(problem)
    terminal = sympy.lambdify([given.x], list(given.stated.subs(given.parameters)))
    origin = given.parameters | dict.fromkeys(given.x + given.u, 0)
    bounds = np.abs([float(margin.subs(origin)) for margin in given.constraints])

    def grade(costs, ends, margins):
        error = np.linalg.norm(terminal(ends.T), axis=0).max()
        return Grade(costs.mean(), error, np.max(-margins / bounds, initial=0.0))

    return grade


def ladders():
    """The grid, as `sweep` takes it."""
    for horizon in HORIZONS:
        print(f"Flying TinyMPC with a horizon of {horizon}", file=sys.stderr)
        for iterations, penalties in itertools.product(ITERATIONS, PENALTIES):
            if horizon * iterations <= MOST_WORK:
                yield [Setting(horizon, iterations, *penalties, share) for share in BACK_OFFS]


def measure(peer, trials, slack, folder):
    """Titled lists of a setting, its grade, and its counts tuned and as generated."""
    grade, hardest = grader(peer.problem), 0

    def flown(setting, trials=trials):
        plant, states = peer.fly(setting, trials)
        return grade(plant.cost, states[:, -1], plant.margins), plant.margins

    def keeps(setting):
        nonlocal hardest  # the flight that last broke a bound goes first: most settings end there
        if not flown(setting, [trials[hardest]])[0].beyond <= slack:
            return None
        graded, margins = flown(setting)
        if graded.beyond <= slack:
            return graded
        hardest = margins.min(axis=1).argmin()
        return None

    @functools.cache
    def count(setting, tuned=True):
        print(f"Counting {setting}{'' if tuned else ', as generated'}", file=sys.stderr)
        return tinympc_arm.count(peer, setting, peer.fly(setting, trials[:1])[1][0], folder, tuned)

    kept, broken = sweep(ladders(), keeps)
    # Of those that break a bound, only one of the fewest iterations at its horizon can be cheapest.
    fewest = {s.horizon: s.iterations for s in sorted(broken, reverse=True)}
    breaking = [(s, flown(s)[0]) for s in broken if s.iterations == fewest[s.horizon]]
    sections = {
        f"its front, passing no bound by over {slack:.1%}": front(kept, count),
        "with one penalty": [(PLAIN, flown(PLAIN)[0])],
        "the cheapest that breaks a bound": front(breaking, count)[:1],
    }
    return {
        title: [
            (setting, graded, (count(setting), count(setting, False))) for setting, graded in rows
        ]
        for title, rows in sections.items()
    }
