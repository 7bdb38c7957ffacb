"""A window that only the firm's storage joins: each period is solved alone, at a price on energy."""
