"""The verbs that keep a registry."""
