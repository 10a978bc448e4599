"""The layer in the last digits of each row, which names an owner from a few rows as they were given."""
