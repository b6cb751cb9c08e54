"""The one verdict: the criteria, each run held to them, and what the runs add up to."""
