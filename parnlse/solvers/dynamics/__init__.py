"""Following a state in time: the splitting schemes, the choice of the step, and the checks on it."""
