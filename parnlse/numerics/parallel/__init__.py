"""Divide a field among the ranks of a communicator, and transform it along its axes."""
