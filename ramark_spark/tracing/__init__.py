"""This package takes a suspect table to a verdict. Only its last step, scoring, sees a key."""
