"""What was found: the runs, rankings of firms and the gaps of solvers."""
