"""One start of any problem: limits, constraints, any cost and a free final time, by collocation."""
