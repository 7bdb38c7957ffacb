"""The baseline: the textbook KKT model, solved by SCIP."""
