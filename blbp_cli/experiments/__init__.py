"""Sweeps: read an experiment, plan its runs, run them, store them and sum them up."""
