"""The paper's Algorithm 1, for a hand-made key."""
