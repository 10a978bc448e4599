"""The second layer, which lies in each column's own distribution."""
