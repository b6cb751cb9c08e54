"""The figures and pictures of the manual's gallery.

python benchmarks/gallery.py [NAME_OR_FILE ...]

A built-in model is flown as it is shipped. Any other problem is built first, with nothing tuned.
Each then flies from starts that neither training nor the build's check has seen, here and on an
emulated Cortex-A7. One table row is printed for each, and a name's picture is written.
"""

import argparse
import tempfile
import time
from pathlib import Path

from PIL import Image

import mecp
from mecp_ground.model.stored import load_model
from mecp_ground.problems.loader import built_in, examples

ROOT = Path(__file__).resolve().parent.parent
PICTURES = ROOT / "docs" / "images" / "gallery"
RUNS, ARM_RUNS, SEED = 500, 3, 1
# Their models are in the repository, and another simulator is the plant. It flies a run at a time.
OTHER_PLANTS = {
    "mujoco_arm": ("mujoco", "arm.py:Arm", 50),
    "basilisk_slew": ("basilisk", "wheels.py:Spacecraft", 20),
}
HEADER = "| | build | runs failed | worst miss | cost excess | on emulated ARM |"


def worst_misses(result: mecp.SimulationResult | mecp.CampaignResult) -> str:
    """Of each terminal expression with a filter, where units matter; otherwise of their norm."""
    if not any("filter_sigma" in each for each in result["terminal"]):
        return f"{result['terminal_error']['max']:.2g}"
    sigmas = max(each["max"] / each["filter_sigma"] for each in result["terminal"])
    each = ", ".join("{expression} {max:.2g}".format_map(each) for each in result["terminal"])
    return f"{each}; {sigmas:.2g} sigmas"


def own_check(model: str | Path, in_full: bool) -> str:
    """What a shipped model's build found, if it failed or the row is of another plant."""
    found = load_model(model).measured
    words = "; on its own equations {failed_runs} of {runs} failed".format_map(found)
    if in_full:
        return f"{words}, and the worst excess was {found['cost_excess']['max']:.2g}"
    return words * (not found["passed"])


def measure(name: str, folder: Path) -> str:
    """The row of a name from the gallery, or of a problem file."""
    model: str | Path = folder / Path(name).stem
    made, plant, runs = "shipped", None, RUNS
    if name in OTHER_PLANTS:
        example, simulator, runs = OTHER_PLANTS[name]
        model, plant = (
            ROOT / "examples" / example / "model",
            f"{ROOT}/examples/{example}/{simulator}",
        )
    elif name in built_in():
        model = built_in()[name]
    else:
        began = time.process_time()
        built = mecp.build(examples().get(name, name), model)
        made = f"{time.process_time() - began:.0f} s, {len(built['mends'])} mends"
        made += f", FAILED {built['failed_runs']}" * (not built["passed"])
    if made == "shipped":
        made += own_check(model, in_full=bool(plant))
    flown = mecp.simulate(model, runs=runs, seed=SEED, plant=plant)
    if name in built_in() | examples():
        flown.plot(picture := PICTURES / f"{name}.png")
        # A palette makes the file a third of the size, and loses nothing that shows.
        Image.open(picture).convert("RGB").quantize(128).save(picture, optimize=True)
    with tempfile.TemporaryDirectory() as record:
        arm = mecp.hil(model, target="qemu", runs=ARM_RUNS, seed=SEED, plant=plant, out=record)
    broken = f"; a constraint by {by:.2g}" if (by := flown["constraint_violation"]) else ""
    cells = (
        *(Path(name).stem, made, f"{flown['failed_runs']} of {runs}"),
        *(worst_misses(flown) + broken, f"{flown['cost_excess']['max']:.2g}"),
        f"{arm['failed_runs']} of {ARM_RUNS} failed; {worst_misses(arm).split('; ')[-1]}",
    )
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*built_in(), *examples()])
    parser.add_argument("--out", type=Path, default=Path("mecp-gallery"), help="for the models")
    given = parser.parse_args()
    print(HEADER, "|---" * (HEADER.count("|") - 1) + "|", sep="\n")
    for name in given.names:
        try:
            print(measure(name, given.out), flush=True)
        except mecp.MecpError as error:
            print(f"| {name} | FAILED: {error} |", flush=True)


if __name__ == "__main__":
    main()
