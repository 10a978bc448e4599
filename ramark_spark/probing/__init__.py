"""Tracing a trained model by its answers: it fits the rows that it was trained on better than their like."""
