"""Data sets that last: a withheld table is delivered again and again, and each row keeps its fate."""
