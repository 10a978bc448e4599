"""This module holds the version. Raise it when the detector changes, so reports say which one judged."""

__version__ = "0.3.0"
