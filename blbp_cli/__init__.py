"""Proved best bids in electricity markets."""
