"""A leaker who has read the manual and uses our code, but has no key, model, registry or unmarked rows."""
