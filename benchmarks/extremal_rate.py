"""Extremals per second on one core, beside heyoka's batch mode and scipy's DOP853.

All three integrate the canonical and variational equations of `proximity` from the same terminal
data, and return every variable at 100 times. Each gets the loosest tolerance at which its worst
error, against heyoka in extended precision, is at most 1e-8. numba compiles scipy's rates. Only
ours also makes the conjugate test, finds the terminal basis and evaluates the control.
"""

import time

import heyoka
import numba
import numpy as np
import sympy
from scipy.integrate import solve_ivp
from sympy.codegen.rewriting import create_expand_pow_optimization

from mecp_ground.datasets.sampling import plan_sampler
from mecp_ground.equations import manifold
from mecp_ground.equations.system import compile_system
from mecp_ground.integrator import flow
from mecp_ground.problems.loader import load_problem

TARGET, CHECKED, CHUNK = 1e-8, 256, 256
TOLERANCES = [10 ** (-k / 2) for k in range(10, 27)]
GRID = np.arange(1, 101) / 100


def variational_system(problem):
    """The variables and their rates, backward in time, derived here from the dynamics alone."""
    x, u = (sympy.Matrix(sympy.symbols(names)) for names in (problem.states, problem.controls))
    p, n = sympy.Matrix(sympy.symbols(f"p:{len(x)}")), len(x)
    hamiltonian = p.dot(sympy.Matrix(problem.dynamics).subs(problem.parameters)) - u.dot(u)
    best = sympy.solve(list(sympy.Matrix([hamiltonian]).jacobian(u)), list(u))
    z = sympy.Matrix([x, p])
    gradient = sympy.Matrix([hamiltonian.subs(best)]).jacobian(z)
    rates = sympy.Matrix([*gradient[n:], *(-slope for slope in gradient[:n])])
    fields = sympy.Matrix(n, 2 * n, sympy.symbols(f"field:{2 * n * n}")).T
    return [*z, *fields.T], [-rate for rate in (*rates, *(rates.jacobian(z) * fields).T)]


def shared_products(rates):
    """Common subexpressions, with cubes multiplied out: a power's Taylor series fails at zero."""
    expand = create_expand_pow_optimization(4)
    shared, rest = sympy.cse(list(rates))
    return [(name, expand(value)) for name, value in shared], tuple(map(expand, rest))


def with_heyoka(equations, tolerance, lanes):
    integrator = heyoka.taylor_adaptive_batch(
        equations, np.zeros((len(equations), lanes)), tol=tolerance, fast_math=True
    )
    grid = np.append(0.0, GRID)[:, None].repeat(lanes, axis=1)

    def run(starts):
        found = []
        for batch in starts.reshape(-1, lanes, len(equations)):
            integrator.set_time(0.0)
            integrator.state[:] = batch.T
            found.append(integrator.propagate_grid(grid)[-1])
        return found

    return run, lambda found: np.concatenate([f[1:].transpose(2, 0, 1) for f in found])


def with_scipy(rates, tolerance):
    def run(starts):
        options = {"t_eval": GRID, "rtol": tolerance, "atol": tolerance}
        return [solve_ivp(rates, (0, 1), start, "DOP853", **options).y.T for start in starts]

    return run, np.array


def with_mecp(system, unit, tolerance):
    def run(ends):
        x, multipliers = np.hsplit(ends, [system.n])
        durations, units = np.ones(len(x)), np.broadcast_to(unit, x.shape)
        return flow.backward(
            system, x, multipliers, durations, units, GRID, tolerance=tolerance, sample_fields=True
        )

    return run, lambda arcs: np.delete(arcs.samples()[..., : -system.m], 2 * system.n, axis=2)


def exactly(equations, starts):
    wide = np.longdouble
    integrator = heyoka.taylor_adaptive(
        equations, starts[0].astype(wide), fp_type=wide, compact_mode=True
    )
    found = []
    for start in starts:
        integrator.time, integrator.state[:] = wide(0), start
        found.append(integrator.propagate_grid(np.append(0, GRID).astype(wide))[-1][1:])
    return np.array(found, float)


def loosest(make, given, exact):
    """The contender at its loosest tolerance that meets the target, with its error."""
    for tolerance in TOLERANCES:
        run, arrange = make(tolerance)
        error = np.max(np.abs(arrange(run(given[:CHECKED])) - exact) / np.maximum(1, np.abs(exact)))
        if error <= TARGET:
            return run, tolerance, error
    raise SystemExit("No tolerance meets the target.")


def main():
    problem = load_problem("proximity")
    system = compile_system(problem)
    sampler = plan_sampler(system, "envelope", 0)
    x, multipliers = sampler.draw(system, 16 * CHUNK, np.random.default_rng(0))
    unit = np.broadcast_to(sampler.unit, x.shape)
    fields = manifold.terminal_basis(system, x, multipliers, unit)[0].swapaxes(1, 2)
    fields = (fields * np.append(sampler.unit, 1 / sampler.unit)).reshape(len(x), -1)
    starts = np.hstack([x, manifold.final_costate(system, x, multipliers), fields])

    variables, rates = variational_system(problem)
    function = sympy.lambdify([sympy.Dummy(), variables], rates, "math", cse=shared_products)
    compiled = numba.njit(function, fastmath=True)
    unknowns = heyoka.make_vars(*map(str, variables))
    equations = list(zip(unknowns, map(heyoka.expression, function(0, unknowns)), strict=True))
    exact, native = exactly(equations, starts[:CHECKED]), heyoka.recommended_simd_size()
    contenders = {
        "mecp": (lambda tol: with_mecp(system, sampler.unit, tol), np.hstack([x, multipliers])),
        f"heyoka, {native} lanes": (lambda tol: with_heyoka(equations, tol, native), starts),
        f"heyoka, {2 * native} lanes": (
            lambda tol: with_heyoka(equations, tol, 2 * native),
            starts,
        ),
        "scipy DOP853": (lambda tol: with_scipy(compiled, tol), starts[:CHECKED]),
    }
    tuned = {name: loosest(*contender, exact) for name, contender in contenders.items()}
    best = dict.fromkeys(contenders, 0.0)
    for _ in range(7):  # in turns, so that all meet the same machine
        for name, (_, given) in contenders.items():
            began = time.process_time()
            for first in range(0, len(given), CHUNK):
                tuned[name][0](given[first : first + CHUNK])
            best[name] = max(best[name], len(given) / (time.process_time() - began))

    print(f"{'':18}{'tolerance':>10}{'error':>10}{'extremals/s':>13}{'mecp is':>10}")
    for name, (_, tolerance, error) in tuned.items():
        ratio = best["mecp"] / best[name]
        print(f"{name:18}{tolerance:10.0e}{error:10.1e}{best[name]:13,.0f}{ratio:9.1f}x")


if __name__ == "__main__":
    main()
