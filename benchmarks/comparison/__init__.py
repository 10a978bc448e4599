"""The watermarks that the RaMark paper compares with, measured by its protocol."""
