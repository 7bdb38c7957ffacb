"""The paper: its experiments, its tables, and the comparison with what it prints."""
