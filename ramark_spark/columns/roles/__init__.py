"""From the columns of a private table to their roles and coders."""
