"""A horizon as findings, tables and files."""
