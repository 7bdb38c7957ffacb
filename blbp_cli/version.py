"""The release number, which stored runs and reports record."""

__version__ = "0.1.0"
