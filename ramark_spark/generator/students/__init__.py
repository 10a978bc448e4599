"""Distilling: a small network for each noise level, which learns what the fitted one does there."""
