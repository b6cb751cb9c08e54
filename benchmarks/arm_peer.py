"""A planned model's worst step beside TinyMPC's, in instructions of an emulated Cortex-A7.

    pip install --no-deps tinympc==0.0.8
    python benchmarks/arm_peer.py [--model FOLDER] [--cache FOLDER] [--slack SHARE]

Without `--model` it first builds docking.toml. Both controllers fly the same starts on the same
plant. It prints TinyMPC's Pareto front of cost against instructions (see tinympc_front.py), and
how each row compares with the model. The counts are exact, and are not cycles.
"""

import argparse
import hashlib
import json
import sys
import tempfile
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from front import Grade, Setting

import mecp
from mecp_board.emulators.machine import Machine
from mecp_board.packaging.native import arm_package
from mecp_ground.io.files import write_file
from mecp_ground.model.stored import load_model
from mecp_ground.simulation.closed_loop import fly
from mecp_ground.simulation.scenario import plan_trials

HERE = Path(__file__).parent
ROOM = 1 << 16  # bytes, for a request, a reply or a memory
COLUMNS = (
    f"{'worst step':>11}{'x ours':>8}{'generated':>11}{'x ours':>8}{'mean cost':>11}"
    f"{'over ours':>11}{'error':>9}{'beyond':>8}  {', '.join(Setting._fields)}"
)


def count_ours(model, runs):
    """The most instructions in a step of these runs of requests."""
    machine, worst = Machine(arm_package(model).executable), 0
    request, reply = machine.place(bytes(ROOM)), machine.place(bytes(ROOM))
    memory = machine.place(bytes(ROOM))
    for run in runs:
        machine.write(memory, bytes(ROOM))
        for row in run:
            machine.write(request, row.tobytes())
            worst = max(worst, machine.call("mecp_step", request, reply, memory))
    return worst


def cache_name(peer, trials, slack):
    """It changes with the problem, the starts, TinyMPC or the code that measures it."""
    sources = [HERE / "front.py", *sorted(HERE.glob("tinympc_*"))]
    given = peer.held, peer.weights, peer.bounds, slack, [[*t.start, t.time_to_go] for t in trials]
    parts = [*map(Path.read_bytes, sources), np.concatenate(given, axis=None).tobytes()]
    parts.append(f"{peer.problem.terminal} {version('tinympc')} {version('ziglang')}".encode())
    return f"{hashlib.sha256(b''.join(parts)).hexdigest()[:16]}.json"


def compare(model, runs, slack, cache, scratch):
    """Print the table."""
    from tinympc_front import grader, measure
    from tinympc_peer import Peer

    peer, trials = Peer(model.problem), plan_trials(model.problem, runs, 1)
    flown = fly(model, trials)
    ours = grader(model.problem)(flown.costs, flown.states[:, -1], flown.margins)
    step = count_ours(model, np.dstack([flown.times, flown.states])[:, :-1])
    kept = cache / cache_name(peer, trials, slack)
    if not kept.exists():
        write_file(kept, json.dumps(measure(peer, trials, slack, scratch)))

    def show(grade, counts, setting=()):
        cells = "".join(f"{count:11,}{count / step:8.2f}" for count in counts)
        print(
            f"{cells:38}{grade.cost:11.2f}{grade.cost / ours.cost - 1:+11.2%}{grade.error:9.1e}"
            f"{grade.beyond:8.2%}  {', '.join(f'{value:g}' for value in setting)}"
        )

    print(f"{model.name}: {runs} flights, on an emulated Cortex-A7\n\n{COLUMNS}\nmecp")
    show(ours, [step])
    for title, rows in json.loads(kept.read_text()).items():
        print(f"TinyMPC, {title}{'' if rows else ': none'}")
        for setting, grade, counts in rows:
            show(Grade(*grade), counts, setting)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--model", help="the folder of a model that is already built")
    parser.add_argument("--cache", type=Path, help="a folder that keeps TinyMPC's results")
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--slack", type=float, default=0.0, help="TinyMPC's, as a share of a bound")
    given = parser.parse_args()
    if not 0 <= given.slack < 1:
        parser.error("--slack takes a share of a bound, from 0 to under 1.")
    if given.runs < 1:
        parser.error("--runs takes a number from 1 up.")
    if not find_spec("tinympc"):  # it asks for an older scipy than ours, and does not need it
        sys.exit("TinyMPC is missing. Run: pip install --no-deps tinympc==0.0.8")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        try:
            (cache := given.cache or scratch).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            parser.error(f"--cache takes a folder that can be written: {error}")
        try:
            folder = given.model or scratch / "model"
            if not given.model:
                mecp.build(HERE / "docking.toml", out=folder)
            compare(load_model(folder), given.runs, given.slack, cache, scratch / "peer")
        except mecp.MecpError as error:
            sys.exit(str(error))


if __name__ == "__main__":
    main()
