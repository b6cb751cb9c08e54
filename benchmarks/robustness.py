"""How often `solve` is right on random problems, beside CasADi with IPOPT.

    python benchmarks/robustness.py [--problems 320] [--seed 0] [--only 3,17]

A linear problem's cost is known from its Gramian. A nonlinear one's is the least that the peer
reaches, on a finer mesh, from a straight line, from random guesses and from our own trajectory.
So an answer that is too cheap, or not the best known, counts as wrong, and falls are allowed. Where
an unstable plant falls, the plain command is run too, and must give that answer or warn of it.

The peer has two columns: one solve from a line, and a multistart. That is the cheapest from the
line and the random guesses, solved again on the finer mesh, and is right if either mesh's answer
is. Neither column sees our trajectory, and neither scales the problem.

Times are CPU seconds, and ours include deriving and compiling the equations. Exits 1 if under 99 %
are right, or if any is wrong without a warning.
"""

import argparse
import collections
import functools
import sys
import tempfile
import time
from pathlib import Path

import casadi
import numpy as np
import sympy
from random_problems import draw

import mecp

TOLERANCE = 1e-4  # of the cost
DEGREE, ELEMENTS, FINE_ELEMENTS = 4, 50, 200
RANDOM_GUESSES = 8
POINTS = casadi.collocation_points(DEGREE, "radau")
OPTIONS = {"print_time": False, "show_eval_warnings": False}
IPOPT = {"print_level": 0, "sb": "yes", "max_iter": 300}


@functools.cache
def program(names, dynamics, terminal, elements):
    """Textbook Radau collocation, on an even mesh and unscaled. It shares only our parser."""
    x, u, k = (casadi.SX.sym("v", len(group)) for group in names)
    symbols = [sympy.Symbol(name) for group in names for name in group]
    # IPOPT needs a derivative at a speed of zero.
    functions = {"sin": casadi.sin, "cos": casadi.cos, "sqrt": lambda a: casadi.sqrt(a + 1e-12)}
    rates, misses = sympy.lambdify(symbols, [list(dynamics), list(terminal)], [functions])(
        *casadi.vertsplit(casadi.vertcat(x, u, k))
    )
    rate = casadi.Function("rate", [x, u, k], [casadi.vertcat(*rates)])
    miss = casadi.Function("miss", [x, k], [casadi.vertcat(*misses)])
    slopes, _, weights = casadi.collocation_coeff(POINTS)
    count, n = elements * DEGREE, x.numel()
    xs, us = casadi.MX.sym("x", n, count), casadi.MX.sym("u", u.numel(), count)
    start, step, k = casadi.MX.sym("start", n), casadi.MX.sym("step"), casadi.MX.sym("k", k.numel())
    across = casadi.DM(count + 1, count)
    for first in range(0, count, DEGREE):
        across[first : first + DEGREE + 1, first : first + DEGREE] = slopes
    defects = casadi.horzcat(start, xs) @ across - step * rate.map(count)(xs, us, k)
    nlp = {
        "x": casadi.veccat(xs, us),
        "p": casadi.vertcat(start, step, k),
        "f": step * casadi.sum1(us**2) @ casadi.repmat(weights, elements, 1),
        "g": casadi.veccat(defects, miss(xs[:, -1], k)),
    }
    return casadi.nlpsol("peer", "ipopt", nlp, OPTIONS | {"ipopt": IPOPT})


def peer(case, rows, elements=ELEMENTS):
    """The cost and the trajectory that IPOPT reaches from `rows` of time, states and controls."""
    problem, n = case.problem, len(case.start)
    names = problem.states, problem.controls, tuple(problem.parameters)
    solver, step = program(names, problem.dynamics, problem.terminal, elements), 1 / elements
    times = problem.final_time * step * np.add.outer(np.arange(elements), POINTS).ravel()
    guess = np.column_stack([np.interp(times, rows[:, 0], column) for column in rows.T[1:]])
    given = [*case.start, problem.final_time * step, *problem.parameters.values()]
    found = solver(x0=np.append(guess[:, :n], guess[:, n:]), p=given, lbg=0, ubg=0)
    parts = np.split(found["x"].full().ravel(), [n * len(times)])
    rows = np.column_stack([times, *(part.reshape(len(times), -1) for part in parts)])
    return float(found["f"]) if solver.stats()["success"] else np.inf, rows


def line(case, rng=None):
    """From the start to the goal with no control; with `rng`, a random wave is added."""
    passed = np.linspace(0, 1, 200)[:, None]
    states = case.start + passed * (case.goal - case.start)
    if rng:
        wave = np.sin(rng.uniform(0, 30) * passed + rng.uniform(0, 7, len(case.start)))
        states += rng.random() * (1 + np.abs(case.goal - case.start)) * wave
    controls = np.zeros((len(passed), len(case.problem.controls)))
    return np.hstack([case.problem.final_time * passed, states, controls])


def multistart(case, rng):
    """The peer's cost on each mesh. A linear problem has one optimum, so it needs one guess."""
    waves = RANDOM_GUESSES if case.exact is None else 0
    guesses = [line(case), *(line(case, rng) for _ in range(waves))]
    coarse, rows = min((peer(case, guess) for guess in guesses), key=lambda found: found[0])
    return coarse, peer(case, rows, FINE_ELEMENTS)[0]


def reference(case, table, theirs):
    if case.exact is not None:
        return case.exact
    if not table.exists():
        return theirs
    return min(theirs, peer(case, np.loadtxt(table, delimiter=",", skiprows=1), FINE_ELEMENTS)[0])


def verdict(cost, best, warned):
    if not np.isfinite(cost):
        return "no answer"
    if abs(cost / best - 1) <= TOLERANCE:
        return "right"
    return "wrong, with a warning" if warned else "wrong, silently"


def judge(seed, index, table):
    """The family; our verdict and time; the peer's two; if we warned; if plain costs more."""
    case, began = draw(seed, index), time.process_time()
    try:
        found = mecp.solve(case.problem, case.start, allow_falls=True, out=table)
        cost, remarks = found["cost"], found["warnings"]
    except mecp.MecpError as error:
        cost, remarks = np.inf, [str(error)]
    between = time.process_time()
    theirs = peer(case, line(case))[0]
    ended = time.process_time()
    coarse, fine = multistart(case, np.random.default_rng([seed, index, 1]))
    searched = time.process_time()
    best = reference(case, table, fine)
    thorough = min(fine, coarse, key=lambda cost: abs(cost - best))
    ours = verdict(cost, best, remarks)
    held = "right"
    if ours == "right" and len(found["local_optima"]) > 1:
        plain = mecp.solve(case.problem, case.start)
        held = verdict(plain["cost"], best, plain["warnings"])
    if held == "wrong, silently":
        ours, remarks = held, ["(without --allow-falls)"]
    if ours != "right":
        print(f"{index} {case.problem.name}: {ours}: {cost:.7g}, not {best:.7g}.", *remarks)
    return (
        case.problem.name,
        (ours, between - began),
        (verdict(theirs, best, False), ended - between),
        (verdict(thorough, best, False), searched - ended),
        ours == "right" and bool(remarks),
        held == "wrong, with a warning",
    )


def summary(outcomes):
    counts, seconds = collections.Counter(o[0] for o in outcomes), [o[1] for o in outcomes]
    kinds = "right", "no answer", "wrong, with a warning", "wrong, silently"
    cells = " ".join(f"{counts[kind]:6}" for kind in kinds)
    return f"{cells} {np.median(seconds):7.2f} {max(seconds):6.1f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--problems", type=int, default=320)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", help="repeat the problems with these numbers")
    options = parser.parse_args()
    indices = map(int, options.only.split(",")) if options.only else range(options.problems)
    with tempfile.TemporaryDirectory() as folder:
        rows = [judge(options.seed, index, Path(folder, f"{index}.csv")) for index in indices]
    head = " right   none warned silent  median  worst"
    titles = "mecp solve", "CasADi and IPOPT from a line", "CasADi and IPOPT, multistart"
    print(f"\n{'':23}", " | ".join(f"{title:42}" for title in titles))
    print(f"{'':23}", " | ".join([head] * len(titles)))
    for family in [*dict.fromkeys(row[0] for row in rows), "all"]:
        chosen = [row[1:4] for row in rows if family in (row[0], "all")]
        print(f"{family:18} {len(chosen):4}", " | ".join(map(summary, zip(*chosen, strict=True))))
    print(f"{sum(row[4] for row in rows)} of our right answers came with a warning.")
    print(f"Without --allow-falls, {sum(row[5] for row in rows)} of them cost more, and warn.")
    verdicts = [row[1][0] for row in rows]
    return verdicts.count("right") < 0.99 * len(rows) or "wrong, silently" in verdicts


if __name__ == "__main__":
    sys.exit(main())
