"""Every sample of a dataset is locally optimal, by solvers that share no code with it."""

import numpy as np
import pytest
from scipy.stats import kstest

import mecp
from mecp_ground.datasets.dataset import open_dataset
from mecp_ground.datasets.samples import join
from mecp_ground.datasets.sampling import plan_sampler
from mecp_ground.equations.system import compile_system
from mecp_ground.paper.nlp import Program
from mecp_ground.problems.loader import load_problem, parse_problem
from peers import Canonical
from support import PROBLEMS

pytestmark = pytest.mark.integration
INTERVALS = 40


def generated(problem, folder, **options):
    summary, dataset = mecp.generate(problem, folder, **options), open_dataset(folder)
    return summary, join([dataset.read(index)[0] for index in range(dataset.plan.shards)])


def extended(name, tables):
    return parse_problem((PROBLEMS / f"{name}.toml").read_text() + tables, name)


@pytest.mark.parametrize("name", ["proximity", "glide"])
def test_samples_reach_the_target_and_ipopt_finds_nothing_cheaper(name, tmp_path):
    problem, (_, everything) = load_problem(name), generated(name, tmp_path, extremals=2000)
    samples, peer = everything.choose(200, np.random.default_rng(0)), Canonical(problem)
    sizes = np.abs(everything.states).max(axis=0)
    program = Program(problem, INTERVALS, sizes, everything.typical_control)
    reach = np.abs(peer.terminal(sizes, 0).full()).max()
    assert len(samples) == 200
    for z, time, control, effort in zip(
        samples.z, samples.times, samples.controls, samples.efforts, strict=True
    ):
        states, controls, _, flown = peer.fly(z, time, INTERVALS)
        assert np.abs(peer.terminal(states[-1], 0).full()).max() < 1e-8 * reach
        assert flown == pytest.approx(effort, rel=1e-6)
        assert peer.control(z).full().ravel() == pytest.approx(control, rel=1e-9)
        found = program.solve(states[0], time, controls, states)
        # A control held for 1/40 of the time costs more, by about the square of that.
        assert found.converged and -1e-6 < found.effort / effort - 1 < 1e-2


@pytest.mark.parametrize("time, cheaper", [(4.0, False), (7.0, True)])
def test_a_cheaper_neighbour_appears_past_the_conjugate_time(time, cheaper):
    problem, multipliers = load_problem(PROBLEMS / "elastica.toml"), [-1, 3**0.5, 0]
    assert (time > mecp.extremal(problem, [0, 0, 0], multipliers)["conjugate_time"]) == cheaper
    peer = Canonical(problem)
    states, controls, _, effort = peer.fly(np.append(np.zeros(3), multipliers), -time, 100)
    nudged = controls[::-1] + np.random.default_rng(0).normal(0, 0.01, controls.shape)
    found = Program(problem, 100, np.ones(3), 1.0).solve(states[-1], time, nudged, states[::-1])
    assert found.converged and (found.effort < effort) == cheaper


def test_extremals_start_in_the_envelope_and_cover_all_of_it(tmp_path):
    summary, samples = generated("proximity", tmp_path, extremals=40_000, step=0.5)
    bounds = list(load_problem("proximity").envelope.values())
    cells = np.histogramdd(samples.states[samples.times == 1], 4, bounds)[0]
    assert summary["envelope_hit_rate"] == cells.sum() / 40_000 > 0.5
    assert cells.min() > cells.mean() / 2


def test_a_curved_manifold_is_sampled_evenly_and_no_sample_passes_its_centre(tmp_path):
    box = "\n[sampling]\nfinal_states = {x = [-1.5, 1.5], y = [-1.5, 1.5]}\nmultipliers = [[0, 2]]"
    circle = extended("circle", box)
    system = compile_system(circle)
    ends = plan_sampler(system, "uniform", 0).draw(system, 4000, np.random.default_rng(0))[0]
    assert np.hypot(*ends.T) == pytest.approx(1, abs=1e-12)
    # Projecting the box would crowd the diagonals, which a quarter turn folds together.
    assert kstest(np.arctan2(*ends.T) / (np.pi / 2) % 1, "uniform").pvalue > 0.01
    summary, samples = generated(circle, tmp_path, extremals=1200)
    assert summary["cut_at_conjugate"] == pytest.approx(1000, abs=50)  # multipliers above 1/3
    nearest = (1 - np.hypot(*samples.states.T)) ** 2 / samples.times
    assert samples.efforts == pytest.approx(nearest, rel=1e-8)


def test_of_two_extremals_through_a_state_only_the_cheaper_is_kept(tmp_path):
    """From x, either of the targets 1 and -1 is locally optimal."""
    either = mecp.Problem(
        name="either",
        states=["x"],
        controls=["u"],
        final_time=1,
        terminal=["x^2 - 1"],
        dynamics=["u"],
        sampling={"final_states": {"x": [-2, 2]}, "multipliers": [[0, 1.8]]},
    )
    summary, samples = generated(either, tmp_path, extremals=900)
    assert summary["cut_at_conjugate"] == 0
    assert summary["beaten"]["extremals"] == pytest.approx(400, abs=50)  # multipliers above 1
    assert summary["samples"] + summary["beaten"]["samples"] == 900 * 100
    nearest = (1 - np.abs(samples.states[:, 0])) ** 2 / samples.times
    assert samples.efforts == pytest.approx(nearest, rel=2e-5)


def test_ipopt_agrees_that_beaten_elasticas_have_a_cheaper_rival(tmp_path):
    box = "final_states = {x = 0, y = 0, theta = 0}\nmultipliers = [[-2, 2], [-2, 2], [-3, 3]]"
    elastica = extended("elastica", f"\n[sampling]\n{box}")
    summary, samples = generated(elastica, tmp_path, extremals=2000, step=0.5)
    assert summary["beaten"]["samples"] > summary["beaten"]["extremals"] > 100
    lasts = samples[np.append(np.diff(samples.extremals) > 0, True)]
    peer, program = Canonical(elastica), Program(elastica, 60, np.ones(3), 1.0)
    rng, checked = np.random.default_rng(0), 0
    for z, time in zip(lasts.z[:200], lasts.times[:200], strict=True):
        end = peer.fly(z, time)[2]
        if checked == 5 or mecp.extremal(elastica, end[:3], end[3:])["time_to_go"] < time + 0.5:
            continue
        # Still locally optimal at its next sample, so only a rival can have ended it.
        states, _, _, effort = peer.fly(end, -time - 0.5)
        guesses = (np.linspace(*rng.normal(0, 2, (2, 1)), 60) for _ in range(40))
        rivals = (program.solve(states[-1], time + 0.5, guess) for guess in guesses)
        assert any(rival.converged and rival.effort < effort * (1 + 1e-3) for rival in rivals)
        checked += 1
    assert checked == 5
