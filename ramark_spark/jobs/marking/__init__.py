"""The parts of `mark`: the data set that a table belongs to, and the writing of its copies."""
