"""Numbers and times that a column writes in a form of its own, such as $1,234.50, 31122024 or 9:05 pm."""
