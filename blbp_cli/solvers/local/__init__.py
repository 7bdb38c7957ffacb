"""The paper's program (4.3), its homotopy, and an adapter for each local solver."""
