"""What trace, detect and scan share."""
