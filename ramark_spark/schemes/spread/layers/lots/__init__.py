"""The layer of lots: rows that each owner is given or not by chance, which outlives a union of copies."""
