"""Bringing a Delta table up to date in one commit. Rows are known by their content, so no key is needed."""
