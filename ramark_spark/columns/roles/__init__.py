"""This package gives the columns of a private table their roles and coders."""
