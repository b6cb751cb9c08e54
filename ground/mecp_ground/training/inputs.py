"""Choosing what a problem's network sees. `mecp_ground.model.features` describes the choices."""

from dataclasses import replace

import numpy as np
import scipy.linalg
from numpy.polynomial.chebyshev import chebvander

from mecp_ground.datasets.samples import Samples
from mecp_ground.equations import manifold
from mecp_ground.equations.symbolic import derive, relative_degrees
from mecp_ground.equations.system import System
from mecp_ground.integrator.units import measure_units
from mecp_ground.model.features import Features
from mecp_ground.model.last_steps import LastSteps, last_periods, last_time
from mecp_ground.model.prediction import allowance, fastest_rate, fewest_steps
from mecp_ground.model.trend import Trend, factors_of
from mecp_ground.model.whitening import TERMS, Whitening, rows_for

WEAK_TIME = 0.3  # of the final time; added to the time to go that scales a weak miss
MISS_ERROR = 0.02  # a miss need only be smooth, and exact as the time to go vanishes
SHORT_CHAIN = 2  # integrations: with three, the misses that can be mended already lie in a sheet
_LATE = 32  # samples that stand for the final states
_PASSES = 5  # of sizing a miss and regressing it; each finds it about thirty times thinner
_THINNEST = 1e-7  # of a miss: what the others leave of it below this is the solver's error
_ROUND_OFF = 1e-12  # of the largest singular value
_BINS, _SIZE_TERMS = 40, 5
_FLATTEST = 1e-10  # of the normal equations' largest eigenvalue: flatter ones would only fit noise
_COVERED = 0.999  # of the samples, whose remainders then lie from -1 to 1
_LEAST_REMAINDER = 1e-4  # of the control's range: the network need not learn the solver's error


def choose_features(
    system: System, samples: Samples, inputs: str | None, gentle: bool
) -> Features | None:
    """The plain or scaled features, from a few thousand samples; None if whitening serves better.

    Scaling by powers of the time to go is enough for a gentle plant with short chains of
    integrations. Where all states are fixed at the end, a weak miss is a longer chain in disguise.
    """
    states, terminal = map(tuple, relative_degrees(derive(system.problem)))
    if inputs == "plain":
        return Features(True, tuple(range(system.n)), states, terminal)
    if inputs == "whitened" or (inputs is None and not gentle):
        return None
    units = measure_units(system, samples.z)
    allowed = MISS_ERROR * allowance(units, samples)
    steps = fewest_steps(system.coast, samples.states, samples.times, allowed, 1)
    late = samples[np.argsort(samples.times)[:_LATE]]
    unit = units.at(late.times)
    weak, steering = _weak_misses(
        system, terminal, manifold.project(system, late.states, unit), unit
    )
    free = _free_states(system, late.states[:1], unit[0])
    if inputs is None and (max(terminal) > SHORT_CHAIN or (weak and not free)):
        return None
    weak_time = WEAK_TIME * system.problem.final_time if weak else 0.0
    return Features(False, free, states, terminal, steps, weak, steering, weak_time)


def whitened_features(system: System, samples: Samples, time_constants: float) -> Features:
    """Features that are ready for `fit_whitening`, and look this many time constants ahead.

    Within the fastest one, a single Runge-Kutta step is stable, and exact enough.
    """
    states, terminal = map(tuple, relative_degrees(derive(system.problem)))
    rate = max(fastest_rate(system, samples), 1 / system.problem.final_time)
    late = samples[np.argsort(samples.times)[:1]]
    free = _free_states(system, late.states, samples.states.std(axis=0) + 1e-100)
    return Features(False, free, states, terminal, 1, horizon=time_constants / rate)


def shortest_time(system: System) -> float:
    """The least time to go that a whitened network learns. After it, commands are solved for."""
    problem = system.problem
    return min(last_time(problem, last_periods(problem, system.s)), problem.final_time / 2)


def fit_whitening(system: System, features: Features, samples: Samples) -> Features:
    """`features` with the whitening of these samples."""
    misses = system.terminal(features.arrivals(system, samples.times, samples.states))
    usable = np.isfinite(misses).all(axis=1)
    misses, samples = misses[usable], samples[usable]
    span = Whitening(shortest_time(system), system.problem.final_time, (), (), ())
    times = span.log_times(samples.times)
    basis, free = chebvander(times, TERMS - 1), samples.states[:, list(features.free_states)]
    # On a curved manifold the states determine the misses, which would then be left as round-off.
    known = np.c_[np.ones(len(free)), free * (not system.curved)]
    # The miss that shrinks most slowly goes first: it is the one that the last command mends.
    order = np.argsort(
        [_log_size(times, miss - miss.mean())[1] for miss in misses.T], kind="stable"
    )
    series = np.zeros((system.s, rows_for(system.s, free.shape[1]), TERMS))
    for row, index in zip(series, order, strict=True):
        terms = _products(known, basis)
        sizes = np.linalg.norm(terms, axis=0)
        sizes[sizes == 0] = np.inf
        axes, lengths, turn = np.linalg.svd(terms / sizes, full_matrices=False)
        lengths[lengths < _ROUND_OFF * lengths[0]] = np.inf
        left = scaled = misses[:, index]
        for _ in range(_PASSES):
            row[0] -= _log_size(times, np.abs(left) + _THINNEST * np.abs(scaled))
            scaled = np.exp(basis @ row[0]) * misses[:, index]
            weights = (scaled @ axes / lengths) @ turn / sizes
            left = scaled - terms @ weights
        row[1 : 1 + known.shape[1]] = weights.reshape(-1, TERMS)
        known = np.c_[known, scaled]
    stored = tuple(tuple(map(tuple, rows)) for rows in series.tolist())
    costates = tuple(tuple(_log_size(times, p).tolist()) for p in samples.costates.T)
    whitening = replace(span, order=tuple(order.tolist()), series=stored, costates=costates)
    return replace(features, whitening=whitening, last_steps=choose_last_steps(system, samples))


def fit_trend(inputs: np.ndarray, controls: np.ndarray) -> Trend:
    """By least squares, from the network's scaled inputs to the scaled controls."""
    terms = _products(*factors_of(inputs))
    weights = np.linalg.pinv(terms.T @ terms, _FLATTEST, hermitian=True) @ (terms.T @ controls)
    left = np.quantile(np.abs(controls - terms @ weights), _COVERED, axis=0)
    series = weights.T.reshape(controls.shape[1], -1, TERMS).tolist()
    remainders = tuple(np.maximum(left, _LEAST_REMAINDER).tolist())
    return Trend(tuple(tuple(map(tuple, rows)) for rows in series), remainders)


def choose_last_steps(system: System, samples: Samples) -> LastSteps:
    """What solving for the last commands needs, from samples of whole flights."""
    late = samples[np.argsort(samples.times)[: 10 * _LATE]]
    jacobian = np.nanmedian(system.jacobian(late.z)[:, : system.n, : system.n], axis=0)
    sizes = np.abs(system.terminal(samples.states)).max(axis=0) + 1e-100
    periods = last_periods(system.problem, system.s)
    return LastSteps(periods, tuple(map(tuple, jacobian.tolist())), tuple(sizes.tolist()))


def _products(known: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """What each coefficient of each series multiplies."""
    return (known[:, :, None] * basis[:, None]).reshape(len(basis), -1)


def _log_size(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The series of the logarithm of the values' size. It is short, so as not to follow noise."""
    bins = np.array_split(np.argsort(times), min(_BINS, len(times)))
    sizes = [np.quantile(np.abs(values[rows]), 0.95) + 1e-100 for rows in bins]
    basis = chebvander([times[rows].mean() for rows in bins], _SIZE_TERMS - 1)
    return np.pad(np.linalg.lstsq(basis, np.log(sizes), 1e-3)[0], (0, TERMS - _SIZE_TERMS))


def _free_states(system: System, late: np.ndarray, unit: np.ndarray) -> tuple[int, ...]:
    """The misses stand in for the states that they determine best.

    A curved manifold has no such choice that holds everywhere, so there all states stay.
    """
    if system.curved:
        return tuple(range(system.n))
    gradient = system.gradient(late)[0] * unit
    gradient /= np.linalg.norm(gradient, axis=1, keepdims=True)
    return tuple(sorted(scipy.linalg.qr(gradient, pivoting=True)[2][system.s :].tolist()))


def _weak_misses(
    system: System, degrees: tuple[int, ...], ends: np.ndarray, unit: np.ndarray
) -> tuple[tuple[int, ...], tuple[tuple[int, ...], ...]]:
    """The misses that the controls cannot all steer at these final states, and what they can."""
    sizes = np.linalg.norm(system.gradient(ends) * unit[:, None, :], axis=2, keepdims=True)
    effects = np.nan_to_num(system.steering(ends) / sizes)
    weak: list[int] = []
    steering: list[tuple[int, ...]] = []
    for degree in sorted({d for d in degrees if d and degrees.count(d) > 1}):
        rows = [i for i, own in enumerate(degrees) if own == degree]
        controls: list[int] = []
        least = 1e-6 * np.abs(effects[:, rows]).max()
        for control in range(system.m):
            ranks = np.linalg.matrix_rank(effects[:, rows][:, :, [*controls, control]], least)
            if np.median(ranks) > len(controls):
                controls.append(control)
        if len(controls) < len(rows):
            weak += rows
            steering += [(degree, control) for control in controls]
    return tuple(weak), tuple(steering)
