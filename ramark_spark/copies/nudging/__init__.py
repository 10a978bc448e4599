"""Marking a table by moving its numbers a little."""
