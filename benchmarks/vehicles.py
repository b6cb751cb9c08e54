"""`mecp solve` on whole vehicles, beside plain CasADi and IPOPT; and on chains of masses.

    python benchmarks/vehicles.py [NAME ...]    the reference cases, or those of these problems
    python benchmarks/vehicles.py chain         4, 8, 16 and 32 states

Each solve is a new process with an empty cache, and its CPU seconds take in the imports. The peer
is what an engineer would write first: Radau collocation of three stages on 30 even intervals of
each phase, from a straight line, in scaled variables, with no refinement and no check.
"""

import json
import math
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

DATA = Path(__file__).parent.parent / "tests" / "data"
LANDING = {"problem": "thrust_vector", "state": [3, 4, 2, 0, -1, -0.7, 0.1, 1, 0, 0, 0, 0, 0, 0]}
INTERVALS, STAGES = 30, 3
HORIZON = 6.0  # of the peer, for a flight with no end


def chain(states):
    """Masses on hardening springs from a wall. Every second one has a limited force, and must stop.

    To stop them all is infeasible in a long chain, one of whose modes barely moves those masses.
    """
    import mecp

    count = states // 2
    x = ["0", *(f"x{i}" for i in range(count))]
    pulls = [f"({x[i + 1]} - {x[i]} + 0.1*({x[i + 1]} - {x[i]})^3)" for i in range(count)] + ["0"]
    controls = [f"u{i}" for i in range(1, count, 2)]
    dynamics = {f"x{i}": f"v{i}" for i in range(count)}
    for i in range(count):
        dynamics[f"v{i}"] = f"{pulls[i + 1]} - {pulls[i]}" + f" + u{i}" * (i % 2)
    keys = {"final_time": 10, "limits": dict.fromkeys(controls, (-0.2, 0.2)), "dynamics": dynamics}
    names, ends = list(dynamics), [f"{part}{i}" for part in "xv" for i in range(1, count, 2)]
    keys["cost"] = {"running": " + ".join(f"{name}^2" for name in [*names, *controls])}
    problem = mecp.Problem(name="chain", states=names, controls=controls, terminal=ends, **keys)
    return problem, [0.3 * math.cos(i) for i in range(count)] + [0.0] * count


def by_mecp(problem, state):
    import mecp

    found = mecp.solve(problem, state)
    return {"cost": found["cost"], "warnings": len(found["warnings"])}


def by_casadi(problem, state):
    import casadi
    import numpy as np
    import sympy
    from scipy.optimize import least_squares

    from mecp_ground.problems.loader import load_problem
    from mecp_ground.solvers.collocation.functions import in_casadi

    whole, opti = load_problem(problem), casadi.Opti()
    points = casadi.collocation_points(STAGES, "radau")
    slopes, _, weights = casadi.collocation_coeff(points)
    start, guess, clock, cost = casadi.DM(state), np.array(state, float), 0, 0
    for own, jump in [(p.problem, p.jump) for p in whole.phases] or [(whole, None)]:
        n, m = len(own.states), len(own.controls)
        given = casadi.SX.sym("x", n), casadi.SX.sym("u", m), casadi.SX.sym("t")
        symbols = [*map(sympy.Symbol, own.states + own.controls), own.clock or sympy.Dummy()]
        known = {sympy.Symbol(name): value for name, value in own.parameters.items()}

        def function(values, given=given, symbols=symbols, known=known):
            values = [sympy.sympify(value).xreplace(known) for value in values]
            flat = casadi.vertcat(*given).nonzeros()
            return casadi.Function("f", given, [in_casadi(values, symbols, flat)])

        low, high = own.free_time or [HORIZON if own.endless else own.final_time] * 2
        duration, count = opti.variable(), INTERVALS * STAGES
        terminal = function(own.terminal)
        aim = least_squares(lambda z, f=terminal: f(z, 0, 0).full().ravel(), guess).x
        size = np.max([np.abs(guess), np.abs(aim), np.ones(n)], axis=0)
        reach = [np.abs(own.limits.get(name, 1.0)).max() for name in own.controls]
        x = casadi.diag(size) @ opti.variable(n, count)
        u = casadi.diag(casadi.DM(reach)) @ opti.variable(m, count)
        opti.set_initial(u, 0.5)  # a norm has no gradient at zero
        passed = ((np.arange(INTERVALS)[:, None] + points) / INTERVALS).reshape(1, -1)
        at, step = (x, u, clock + duration * passed), duration / INTERVALS
        rates, nodes = function(own.dynamics)(*at), casadi.horzcat(start, x)
        for i in range(0, count, STAGES):
            defects = nodes[:, i : i + STAGES + 1] @ slopes - step * rates[:, i : i + STAGES]
            opti.subject_to(casadi.diag(1 / size) @ defects == 0)
        opti.subject_to(opti.bounded(low, duration, high))
        for name, (least, most) in own.limits.items():
            opti.subject_to(opti.bounded(least, u[own.controls.index(name), :], most))
            opti.set_initial(u[own.controls.index(name), :], (least + most) / 2)
        for margin in own.smooth_constraints:
            opti.subject_to(function([margin])(*at) >= 0)
        for miss in own.equalities:
            opti.subject_to(function([miss])(*at) == 0)
        clock += duration
        end = x[:, -1], 0, clock
        for miss, one_sided in zip(casadi.vertsplit(terminal(*end)), own.one_sided, strict=True):
            opti.subject_to(miss >= 0 if one_sided else miss == 0)
        running = function([own.running_cost])(*at) @ casadi.repmat(weights, INTERVALS)
        cost += step * running + function([own.final_cost])(*end)
        opti.set_initial(x, guess[:, None] + (aim - guess)[:, None] * passed)
        opti.set_initial(duration, (low + high) / 2)
        start, guess = function(jump)(*end) if jump else x[:, -1], aim
    opti.minimize(cost)
    options = {"print_level": 0, "sb": "yes", "max_iter": 300}
    opti.solver("ipopt", {"print_time": False, "show_eval_warnings": False}, options)
    return {"cost": float(opti.solve().value(cost))}


def child(solver, case):
    name = case["problem"]
    given = (
        chain(name) if isinstance(name, int) else (DATA / f"problems/{name}.toml", case["state"])
    )
    try:
        found = {"mecp": by_mecp, "casadi": by_casadi}[solver](*given)
    except Exception as error:  # a failure is a result
        found = {"failed": str(error)}
    usage = resource.getrusage(resource.RUSAGE_SELF)
    print(
        json.dumps(found | {"cpu": usage.ru_utime + usage.ru_stime, "mb": usage.ru_maxrss / 1024})
    )


def measured(solver, case):
    with tempfile.TemporaryDirectory() as empty:
        env = os.environ | {"MECP_CACHE": empty, "NUMBA_CACHE_DIR": empty, "OMP_NUM_THREADS": "1"}
        command = [sys.executable, __file__, "--child", solver, json.dumps(case)]
        done = subprocess.run(command, env=env, capture_output=True, text=True, check=True)
    found = json.loads(done.stdout.splitlines()[-1])
    if "failed" in found:
        return f"{'failed':>11} {'':>8} {found['cpu']:6.1f}", found
    error = f"{found['cost'] / case['cost'] - 1:8.0e}" if "cost" in case else " " * 8
    return f"{found['cost']:11.7g} {error} {found['cpu']:6.1f}", found


def main(names):
    cases = [json.loads((DATA / f"{name}.json").read_text()) for name in ("vehicles", "field")]
    cases = [c for c in (*cases[0], *cases[1], LANDING) if not names or c["problem"] in names]
    cases += [{"problem": states} for states in (4, 8, 16, 32) if "chain" in names]
    columns = f"{'cost':>11} {'error':>8} {'CPU s':>6}"
    print(f"{'':15} {'mecp':41} | CasADi\n{'':15} {columns} {'MB':>5} warnings | {columns}")
    for case in cases:
        (ours, found), (theirs, _) = measured("mecp", case), measured("casadi", case)
        more = f"{found['mb']:5.0f} {found.get('warnings', ''):8}"
        print(f"{case['problem']!s:15} {ours} {more} | {theirs}", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        child(sys.argv[2], json.loads(sys.argv[3]))
    else:
        main(sys.argv[1:])
