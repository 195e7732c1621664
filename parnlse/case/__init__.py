"""Case files: from text to a checked description, and from that to a grid, a model and a state."""
