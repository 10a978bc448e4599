"""A few rows as a person types or pastes them. Only a trace reads these layouts."""
