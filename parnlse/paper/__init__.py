"""The tables of Bao, Jiang, Tang and Zhang, recomputed."""
