"""The ends of ranges: a release cuts thin tails at keyed values, and a generator that clips repeats them."""
