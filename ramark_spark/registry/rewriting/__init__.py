"""What changes stored rows, where all else only appends: repair, erasure, and late encryption."""
