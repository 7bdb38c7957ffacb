"""The solver `global`: a walk on one node, and branch and bound on a network."""
