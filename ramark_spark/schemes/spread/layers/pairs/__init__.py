"""The first layer, which lies in pairs of columns."""
