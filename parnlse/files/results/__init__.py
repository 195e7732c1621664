"""A job's folder: its names, its lock, its tables, and reading it back."""
