"""Fitting the series of a whitened model: its whitening, and its trend."""

from dataclasses import replace

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from mecp_ground.datasets.samples import Samples
from mecp_ground.equations.system import System
from mecp_ground.model.features import Features
from mecp_ground.model.last_steps import last_periods, last_time
from mecp_ground.model.scaling import centre_and_radius
from mecp_ground.model.trend import Trend, factors_of
from mecp_ground.model.whitening import TERMS, Whitening, rows_for
from mecp_ground.training.inputs import choose_last_steps

NEARER_HORIZON = 0.25  # of the last: enough to change which errors a prediction magnifies
_SHORTENINGS = 3
_SIMPLER = 0.5  # of what a trend leaves; a smaller gain is not worth a shorter sight
_PASSES = 5  # of sizing a miss and regressing it; each finds it about thirty times thinner
_THINNEST = 1e-7  # of a miss: what the others leave of it below this is the solver's error
_ROUND_OFF = 1e-12  # of the largest singular value
_BINS, _SIZE_TERMS = 40, 5
_FLATTEST = 1e-10  # of the normal equations' largest eigenvalue: flatter ones would only fit noise
_COVERED = 0.999  # of the samples, whose remainders then lie from -1 to 1
_LEAST_REMAINDER = 1e-4  # of the control's range: the network need not learn the solver's error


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


def fit_horizon(system: System, features: Features, samples: Samples) -> Features:
    """`fit_whitening`, looking less far ahead for as long as that makes the control much simpler.

    A plant may run away within its time constant, and the prediction then folds over.
    """
    best = fit_whitening(system, features, samples)
    left = _unexplained(system, best, samples)
    for _ in range(_SHORTENINGS):
        shorter = replace(features, horizon=NEARER_HORIZON * best.horizon)
        nearer = fit_whitening(system, shorter, samples)
        if not (less := _unexplained(system, nearer, samples)) < _SIMPLER * left:
            break
        best, left = nearer, less
    return best


def _unexplained(system: System, features: Features, samples: Samples) -> float:
    """The spread of what a trend leaves of the control."""
    inputs = features.inputs(system, samples.times, samples.states)
    usable = np.isfinite(inputs).all(axis=1)
    inputs, controls = inputs[usable], features.outputs(system, samples)[usable, : system.m]
    centre, radius = centre_and_radius(inputs.min(axis=0), inputs.max(axis=0))
    terms = _products(*factors_of((inputs - centre) / radius))
    return float(np.std(controls - terms @ _least_squares(terms, controls)))


def _least_squares(terms: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.linalg.pinv(terms.T @ terms, _FLATTEST, hermitian=True) @ (terms.T @ values)


def fit_trend(inputs: np.ndarray, controls: np.ndarray) -> Trend:
    """By least squares, from the network's scaled inputs to the scaled controls."""
    terms = _products(*factors_of(inputs))
    weights = _least_squares(terms, controls)
    left = np.quantile(np.abs(controls - terms @ weights), _COVERED, axis=0)
    series = weights.T.reshape(controls.shape[1], -1, TERMS).tolist()
    remainders = tuple(np.maximum(left, _LEAST_REMAINDER).tolist())
    return Trend(tuple(tuple(map(tuple, rows)) for rows in series), remainders)


def _products(known: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """What each coefficient of each series multiplies."""
    return (known[:, :, None] * basis[:, None]).reshape(len(basis), -1)


def _log_size(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The series of the logarithm of the values' size. It is short, so as not to follow noise."""
    bins = np.array_split(np.argsort(times), min(_BINS, len(times)))
    sizes = [np.quantile(np.abs(values[rows]), 0.95) + 1e-100 for rows in bins]
    basis = chebvander([times[rows].mean() for rows in bins], _SIZE_TERMS - 1)
    return np.pad(np.linalg.lstsq(basis, np.log(sizes), 1e-3)[0], (0, TERMS - _SIZE_TERMS))
