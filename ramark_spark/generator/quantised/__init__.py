"""A network in 8-bit whole numbers, at one noise level: making it, and running it without torch."""
