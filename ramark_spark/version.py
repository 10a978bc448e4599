"""Raise it whenever the detector changes, so that a report says which detector reached its verdict."""

__version__ = "0.3.0"
