"""The market: its data, the operator's LP, ties, settlement and verification."""
