"""Marking a table that already exists, with no model and no torch.

Every choice follows from the rows' content, never from their order, so every engine makes the same copy.
"""
