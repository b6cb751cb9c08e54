"""A planned model's step beside warm-started fatrop on this machine, and its ARM instructions.

    python benchmarks/planned_step.py [MODEL] [--intervals N ...] [--no-jit]

The model flies, and each contender then answers every state of those flights in order. fatrop
plans the rest of the flight (see replanner.py) from its last plan, moved on by a period. At a
flight's start, and after a failure, it is given what the model went on to fly. Only its solver's
call is timed, on buffers, and failed calls are counted but left out of its times. casadi gives it
no multipliers to start from, so the warm start is the plan and a small barrier. Several meshes,
barriers and tolerances are tried. gcc compiles its functions, unless `--no-jit` leaves them to
casadi's virtual machine.
"""

import argparse
import itertools
import sys
import time

import numpy as np
from replanner import Plan, Replanner

import mecp
from mecp_ground.model.stored import load_model
from mecp_ground.simulation.closed_loop import fly
from mecp_ground.simulation.scenario import plan_trials

BARRIERS, TOLERANCES = (1e-3, 1e-5, 1e-7), (1e-2, 1e-3, 1e-4, 1e-6)  # on the scaled problem
MOST_INSTRUCTIONS, LEAST_RATIO = 15_000, 100
SHORTEST = 1e-3  # of a period: the least duration of a plan


def timed_states(problem, flight):
    """The states, with the clock last if the problem has one."""
    clock = (flight.times[0] if problem.free_time else problem.final_time) - flight.times
    return flight.states if problem.clock is None else np.column_stack([flight.states, clock])


def flown_plan(problem, flight, step, intervals):
    """The rest of a flight as a plan."""
    times = np.linspace(flight.times[step], 0, intervals + 1)
    columns = [np.interp(-times, -flight.times, x) for x in timed_states(problem, flight).T]
    middles = np.searchsorted(-flight.times, -(times[:-1] + times[1:]) / 2) - 1
    return Plan(np.column_stack([*columns, times[0] + 0 * times]), flight.controls[middles])


def time_fatrop(problem, replanner, tuning, flight, intervals):
    """What it made of each step."""
    solved = []
    for step, start in enumerate(timed_states(problem, flight)[:-1]):
        if solved and solved[-1].converged:
            guess = solved[-1].plan.after(flight.times[step - 1] - flight.times[step])
        else:
            guess = flown_plan(problem, flight, step, intervals)
        bounds = [flight.times[step]] * 2
        if problem.free_time:
            elapsed = flight.times[0] - flight.times[step]
            bounds = np.maximum(
                np.subtract(problem.free_time, elapsed), problem.period * np.array([SHORTEST, 1])
            )
        solved.append(replanner.solve(tuning, start, *bounds, guess))
    return solved


def time_model(controller, flight, on_buffers):
    """The seconds of each step."""
    controller.reset()
    seconds, step, advance = [], controller.step, controller.advance
    for time_to_go, state in zip(flight.times[:-1].tolist(), flight.states, strict=False):
        controller.request[:] = time_to_go, *state
        began = time.perf_counter()
        advance() if on_buffers else step(time_to_go, state)
        seconds.append(time.perf_counter() - began)
    return seconds


def show(name, seconds, unit, more=""):
    p50, p99, worst = 1e6 * np.quantile(seconds, [0.5, 0.99, 1]) if len(seconds) else [np.nan] * 3
    print(f"{name:24}{p50:9.1f}{p99:9.1f}{worst:10.1f}{p50 / (1e6 * unit):8.1f}{more}")
    return p50 / (1e6 * unit)


def compare(model, controller, flights, intervals, jit):
    """Print the times. Returns each tuning's median in the model's steps, and its plans' cost."""
    problem, tunings = model.problem, list(itertools.product(BARRIERS, TOLERANCES))
    typical, cost_size = flown_plan(problem, flights[0], 0, intervals), abs(flights[0].cost) or 1.0
    replanner = Replanner(problem, typical, cost_size, tunings, jit)
    called, buffered, solved = [], [], {tuning: [] for tuning in tunings}
    for flight, tuning in itertools.product(flights, tunings):
        # In turns, so that all meet the same machine.
        called += time_model(controller, flight, on_buffers=False)
        buffered += time_model(controller, flight, on_buffers=True)
        solved[tuning].append(time_fatrop(problem, replanner, tuning, flight, intervals))

    steps, step, rows = sum(len(flight.controls) for flight in flights), np.median(called), []
    title = f"{intervals} intervals"
    print(f"\n{title:24}   p50 us   p99 us    max us  x step  iterations  failed  mean cost")
    show("mecp, step()", called, step)
    show("mecp, on buffers", buffered, step)
    for (barrier, tolerance), by_flight in solved.items():
        good = [each for flight in by_flight for each in flight if each.converged]
        cost = np.mean([flight[0].cost if flight[0].converged else np.nan for flight in by_flight])
        iterations = np.median([each.iterations for each in good] or np.nan)
        more = f"{iterations:12.0f}{steps - len(good):8}{cost:11.6g}"
        title = f"fatrop, {barrier:.0e}, {tolerance:.0e}"
        rows.append((show(title, [each.seconds for each in good], step, more), cost))
    return rows


def quickest(name, runs, meshes, jit):
    """fatrop's least median in the model's steps: of all, and of those that cost no more."""
    model, controller = load_model(name), mecp.load(name)
    flown = fly(model, plan_trials(model.problem, runs, seed=0))
    flights, ours = [flown.run(row) for row in range(runs)], flown.costs.mean()
    if not np.isfinite(flown.states).all():  # on which fatrop would never return
        sys.exit(f"A flight of {model.name} diverged. See why with `mecp simulate`.")
    steps = sum(len(flight.controls) for flight in flights)
    print(f"{model.name}: {runs} flights, {steps:,} steps, mean cost {ours:.6g}")
    functions = "compiled" if jit else "in casadi's virtual machine"
    print(f"fatrop, by barrier and tolerance, with its functions {functions}.")
    print("Its cost is that of its plan at the start of each flight.")
    ratios, costs = np.vstack([compare(model, controller, flights, n, jit) for n in meshes]).T
    return [np.fmin.reduce(some, initial=np.nan) for some in (ratios, ratios[costs <= ours])]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("model", nargs="?", default="mars_landing", help="a name or a folder")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--intervals", type=int, nargs="+", default=[5, 10, 20])
    parser.add_argument("--jit", action=argparse.BooleanOptionalAction, default=True)
    given = parser.parse_args()
    if min(given.runs, *given.intervals) < 1:
        parser.error("--runs and --intervals take a number from 1 up.")
    try:
        ratio, matched = quickest(given.model, given.runs, given.intervals, given.jit)
        result = mecp.bench(given.model, target="qemu", steps=10)
    except mecp.MecpError as error:
        sys.exit(str(error))
    counts = result["instructions"]
    cells = (f"{name} {count:,}" for name, count in counts.items() if count is not None)
    print(f"\nOn an emulated Cortex-A7: {' | '.join(cells)} | stack {result['stack_bytes']:,} B")
    print(f"Worst step: {counts['step']:,} instructions; the aim is at most {MOST_INSTRUCTIONS:,}.")
    if np.isfinite(matched):
        print(f"fatrop at its quickest with plans that cost no more: {matched:.0f} times step().")
    print(f"fatrop at its quickest: {ratio:.0f} times step(); the aim is at least {LEAST_RATIO}.")
    sys.exit(0 if counts["step"] <= MOST_INSTRUCTIONS and ratio >= LEAST_RATIO else 1)


if __name__ == "__main__":
    main()
