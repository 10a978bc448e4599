"""The people in a table: which columns name them, which rows are theirs, and what goes out in their place."""
