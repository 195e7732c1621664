"""Communicators, the decomposition of a field, and transforms along its axes."""
