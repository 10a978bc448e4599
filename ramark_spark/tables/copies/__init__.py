"""How one table's own cells get into a file or table of any format, and what that costs them."""
