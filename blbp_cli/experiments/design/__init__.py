"""What to run: the experiment file, its plan and `vary`."""
