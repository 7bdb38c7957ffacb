"""Answers for cases with several periods: their records, totals and findings."""
