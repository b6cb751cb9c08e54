"""Pictures of trajectories, runs and training. Each is made of sections, which `sheet` stacks."""
