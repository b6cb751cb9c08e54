"""Linear covariance analysis: how well the filter will know the vehicle along one trajectory."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from mecp_ground.equations import source
from mecp_ground.equations.vehicle_source import disturbed, vehicle_definitions
from mecp_ground.problems.problem import Problem
from mecp_ground.solvers.references import Optimum

_NODES = 120  # evenly spaced, and as many again that crowd towards the end


@dataclass(frozen=True)
class Linearised:
    """A trajectory in stretches of whole periods, from its start to its end."""

    times: np.ndarray  # to go, at the start of each stretch
    periods: np.ndarray  # in each
    slopes: np.ndarray  # of the filter's vector's rate, by that vector
    transitions: np.ndarray  # of that vector over each stretch
    effects: np.ndarray  # the slopes of the states' rates by the controls
    goal: np.ndarray  # the gradient of each terminal expression at the end
    states: np.ndarray
    controls: np.ndarray


def linearise(problem: Problem, optimum: Optimum) -> Linearised:
    """The filter's equations along an optimal trajectory."""
    text, count = vehicle_definitions(problem)
    code = source.import_source(f"{source.header(problem)}from math import {source.MATH}\n{text}")
    n, m, rows = len(problem.own_states), len(problem.controls), disturbed(problem)
    k, flown = list(problem.parameters.values()), optimum.trajectory()
    whole = max(round(optimum.time_to_go / problem.period), 2)
    nodes = np.append(np.linspace(0, whole, _NODES), np.geomspace(1, whole, _NODES))
    nodes = np.unique(nodes.round())[::-1]
    periods, times = -np.diff(nodes), nodes[:-1] * problem.period
    order = np.argsort(flown.time_to_go, kind="stable")
    path = np.column_stack([flown.states, optimum.time_to_go - flown.time_to_go, flown.controls])
    middles = times - periods * problem.period / 2
    path = np.array([np.interp(middles, flown.time_to_go[order], part) for part in path[order].T]).T

    jacobians, varying = np.zeros((len(path), n + m, n)), np.zeros(count)
    for point, columns in zip(path, jacobians, strict=True):
        code.slopes(point, point[-m:], k, varying)
        for unit, column in zip(np.eye(n + m), columns, strict=True):
            code.change(varying, unit, unit[n:], k, column)
    jacobians = np.nan_to_num(jacobians.swapaxes(1, 2), posinf=0.0, neginf=0.0)
    slopes = np.zeros((len(path), *[n + len(rows) + m] * 2))
    slopes[:, :n, :n], effects = jacobians[..., :n], jacobians[..., n:]
    slopes[:, list(rows), n + np.arange(len(rows))] = 1.0
    slopes[:, :n, -m:] = effects * path[:, None, -m:]
    transitions = scipy.linalg.expm(slopes * (periods * problem.period)[:, None, None])
    goal = np.zeros((len(problem.terminal), n))
    code.goal(path[-1], k, goal.reshape(-1))
    return Linearised(times, periods, slopes, transitions, effects, goal, path[:, :n], path[:, -m:])


def covariances(
    path: Linearised, prior: np.ndarray, drifts: np.ndarray, sensors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """At the start of each stretch: the covariance, and that of what was just learnt.

    The measurements of a stretch count as one. All three arguments are sigmas.
    """
    root, known, learnt = np.diag(prior), [], []
    measured = np.flatnonzero(np.isfinite(sensors))
    count = len(measured)
    for periods, transition in zip(path.periods, path.transitions, strict=True):
        # Square roots throughout, as an exact sensor's variance is 1e-20 of the prior's.
        noise = np.diag(sensors[measured] / np.sqrt(periods))
        joint = np.block([[noise, root[measured]], [np.zeros((len(root), count)), root]])
        joint = _triangular_root(joint)
        gain, root = joint[count:, :count], joint[count:, count:]
        known.append(root @ root.T)
        learnt.append(gain @ gain.T)
        grown = np.hstack([transition @ root, np.diag(drifts * np.sqrt(periods))])
        root = _triangular_root(grown)
    return np.array(known), np.array(learnt)


def _triangular_root(root: np.ndarray) -> np.ndarray:
    """The lower triangular matrix with the same `root @ root.T`."""
    return np.asarray(np.linalg.qr(root.T, mode="r")).T


def terminal_sigmas(
    path: Linearised, known: np.ndarray, drifts: np.ndarray, deaf_from: float
) -> np.ndarray:
    """Of each terminal expression, if nothing is heard with less than `deaf_from` to go."""
    first = max(int(np.sum(path.times >= deaf_from * (1 - 1e-9))) - 1, 0)
    covariance, n = known[first], path.goal.shape[1]
    for periods, transition in zip(path.periods[first:], path.transitions[first:], strict=True):
        covariance = transition @ covariance @ transition.T + np.diag(periods * drifts**2)
    return np.sqrt(np.einsum("ij,jk,ik->i", path.goal, covariance[:n, :n], path.goal).clip(0))
