"""The conditions that a plant watches between its steps."""

import functools

from mecp_ground.problems.problem import Problem

HALVINGS = 40  # of a hold, which place the moment of a stop to 1e-12 of it


@functools.lru_cache(maxsize=64)
def watching(problem: Problem) -> Problem:
    """The problem whose constraints are its own, then its domain, then its `stop_when`."""
    if not (problem.domain or problem.stop_when):
        return problem
    watched = (*problem.constraints, *problem.domain, *problem.stop_when)
    return problem.variant("watching", constraints=watched)
