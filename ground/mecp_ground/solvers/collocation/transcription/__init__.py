"""A problem and a trajectory as a nonlinear program, and one descent on it."""
