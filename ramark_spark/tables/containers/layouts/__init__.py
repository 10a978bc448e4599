"""Long text tables that no plain delimiter cuts. Only a trace reads these layouts."""
