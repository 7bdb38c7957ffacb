"""`python -m blbp_cli` is `blbp`."""

from blbp_cli.cli import main

main()
