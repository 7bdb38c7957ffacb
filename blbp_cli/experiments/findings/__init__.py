"""What was found: the runs, rankings of firms, their screens, and the gaps of solvers."""
