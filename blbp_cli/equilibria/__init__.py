"""Bids from which no firm gains by moving: a search for them, and apart from it their proof."""
