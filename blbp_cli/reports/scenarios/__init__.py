"""An answer over scenarios as findings, tables and files."""
