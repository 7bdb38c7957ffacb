"""Readers of users' files, and every message about what is wrong in them."""
