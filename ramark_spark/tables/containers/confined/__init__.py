"""Formats whose libraries believe the sizes that a file declares, and so run in a process of their own."""
