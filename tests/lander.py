"""The built-in noisy lander, written out again without the product's equations or actuators."""

import numpy as np

MU, RADIUS, PERIOD, FINAL_TIME = 4.9028e12, 1737400.0, 0.05, 120.0
NOISE, DELAY_PERIODS, LAG = np.array([0.5, 1.0, 0.05, 0.05]), 4, 0.3
START = np.array([2300.0, -7800.0, -38.0, 145.0])
TARGET = np.array([0.15, 0.0, 0.0, 0.0])
_SUBSTEPS = 4


def rates(vector, acting):
    """Of rows of [state, two disturbances, two gains less 1]."""
    (h, _, vh, vs), r = vector[..., :4].T, RADIUS + vector[..., 0]
    push = ((1 + vector[..., 6:]) * acting + vector[..., 4:6]).T
    moving = [vh, vs * RADIUS / r, vs**2 / r - MU / r**2 + push[0], push[1] - vh * vs / r]
    return np.array([*moving, *[0 * h] * 4]).T


def after_a_period(vector, acting, arriving):
    """The vector and the actuators' state, by the midpoint rule in short steps."""
    step = PERIOD / _SUBSTEPS
    for _ in range(_SUBSTEPS):
        later = arriving + (acting - arriving) * np.exp(-step / LAG)
        mean = arriving + LAG / step * (acting - later)
        vector = vector + step * rates(vector + step / 2 * rates(vector, mean), mean)
        acting = later
    return vector, acting
