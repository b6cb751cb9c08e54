"""Direct collocation, which finds trajectories from poor guesses. It alone needs casadi."""
