"""One guidance step called from Python, beside model-predictive control by fatrop and IPOPT.

Every contender flies the same `proximity` starts in closed loop, against the same plant. The
solvers plan the rest of the flight on 20 intervals of one RK4 step, warm-started from their last
solution, at several tolerances. gcc compiles their functions, unless `--no-jit` leaves those to
casadi's virtual machine.
"""

import argparse
import time

import casadi
import numpy as np
from compiled import solvers

import mecp
from mecp_ground.paper.nlp import as_function, interval_function
from mecp_ground.problems.loader import load_problem
from mecp_ground.simulation.closed_loop import close_loop
from mecp_ground.simulation.expressions import expressions_of
from mecp_ground.simulation.plant import Plant
from mecp_ground.simulation.scenario import plan_trials
from mecp_ground.solvers.optima import solve_many

INTERVALS, RUNS = 20, 5
TOLERANCES = (1e-8, 1e-6, 1e-4, 1e-2)
WARM = {"print_level": 0, "mu_init": 1e-8}
SOLVERS = {  # casadi's options, and the solver's own
    "fatrop": ({"structure_detection": "auto"}, WARM | {"linsol_it_ref": False}),
    "ipopt": (
        {},
        WARM | {"sb": "yes", "warm_start_init_point": "yes", "fast_step_computation": "yes"},
    ),
}


def network(**options):
    controller = mecp.load("proximity", **options)
    return lambda time_to_go, state: controller.step(time_to_go, state).control


def predictive(problem, name, jit):
    """A step for each tolerance. Variables and constraints go interval by interval, for fatrop."""
    n, m, advance = len(problem.states), len(problem.controls), interval_function(problem, 1)
    given = casadi.SX.sym("given", 1 + n)
    xs = [casadi.SX.sym(f"x{k}", n) for k in range(INTERVALS + 1)]
    us = [casadi.SX.sym(f"u{k}", m) for k in range(INTERVALS)]
    gaps = [xs[k + 1] - advance(xs[k], u, given[0] / INTERVALS) for k, u in enumerate(us)]
    ends = as_function(problem, problem.terminal)(xs[-1], 0)
    equal = casadi.vertcat(gaps[0], xs[0] - given[1:], *gaps[1:], ends)
    unknowns = casadi.vertcat(*map(casadi.vertcat, xs[:-1], us), xs[-1])
    program = {"x": unknowns, "p": given, "f": casadi.sumsqr(casadi.vertcat(*us)), "g": equal}
    options, own = SOLVERS[name]
    options = options | {"equality": [True] * equal.numel()}
    tuned = [options | {name: own | {"tol": tolerance}} for tolerance in TOLERANCES]
    return {
        f"{name}, {tolerance:.0e}": on_buffers(solver, n, m)
        for tolerance, solver in zip(TOLERANCES, solvers(name, program, tuned, jit), strict=True)
    }


def on_buffers(solver, n, m):
    """Buffers spare it casadi's conversions, and feed each solution back as the next guess."""
    x, duals, parameters = (np.zeros(solver.numel_in(key)) for key in ("x0", "lam_g0", "p"))
    bounds = {"lbx": x - np.inf, "ubx": x + np.inf, "lbg": duals.copy(), "ubg": duals.copy()}
    buffer, solve = solver.buffer()
    for key, array in ({"x0": x, "lam_g0": duals, "p": parameters} | bounds).items():
        buffer.set_arg(solver.index_in(key), memoryview(array))
    for key, array in {"x": x, "lam_g": duals}.items():
        buffer.set_res(solver.index_out(key), memoryview(array))

    def step(time_to_go, state, keep_alive=(buffer, bounds)):
        parameters[0], parameters[1:] = time_to_go, state
        solve()
        return x[n : n + m]

    return step


def fly(problem, plant, step, trial):
    """Each step's seconds, the effort and the terminal error."""
    plant.reset([trial])
    times, seconds = plant.times[0].tolist(), []

    def guide(number, measured):
        time_to_go, state = times[number], measured[0]
        began = time.perf_counter()
        control = step(time_to_go, state)
        seconds.append(time.perf_counter() - began)
        return np.array([control])

    close_loop(plant, guide)
    return seconds, plant.cost[0], np.linalg.norm(expressions_of(problem).terminal(plant.state))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jit", action=argparse.BooleanOptionalAction, default=True)
    jit, problem = parser.parse_args().jit, load_problem("proximity")
    plant, trials = Plant(problem), plan_trials(problem, RUNS, 0)
    starts = np.array([trial.start for trial in trials])
    optimal = [e.effort for e in solve_many(problem, starts, np.full(RUNS, problem.final_time))]
    contenders = {
        "mecp, refined": network(refine=True),
        "mecp, network": network(),
        "mecp, tflite": network(backend="tflite"),
    }
    for name in SOLVERS:
        contenders |= predictive(problem, name, jit)
    # In turns, so that all meet the same machine.
    flown = [[fly(problem, plant, step, trial) for step in contenders.values()] for trial in trials]

    print(f"{'':15}{'p50 us':>9}{'p99 us':>9}{'x refined':>11}{'excess':>10}{'error':>10}")
    refined = np.median([runs[0][0] for runs in flown])
    for name, runs in zip(contenders, zip(*flown, strict=True), strict=True):
        seconds, efforts, errors = map(np.array, zip(*runs, strict=True))
        p50, p99 = np.quantile(seconds, [0.5, 0.99])
        print(
            f"{name:15}{1e6 * p50:9.1f}{1e6 * p99:9.1f}{p50 / refined:11.1f}"
            f"{np.max(efforts / optimal - 1):10.1e}{errors.max():10.1e}"
        )


if __name__ == "__main__":
    main()
