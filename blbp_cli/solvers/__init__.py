"""One adapter a solver, behind the interface in `interface.py`."""
