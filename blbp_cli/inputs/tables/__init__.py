"""CSV and xlsx files as people save them: bid tables and OMIE curves."""
