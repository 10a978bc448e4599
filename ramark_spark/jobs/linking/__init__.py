"""Marking related tables as a whole: one table loses rows, and the rows that refer to those follow them."""
