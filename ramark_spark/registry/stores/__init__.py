"""Where a registry's tables are kept."""
