"""Linear programs, checked bounds and the use of the machine. Nothing here knows of markets."""
