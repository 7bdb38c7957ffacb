"""Network models: MATPOWER cases."""
