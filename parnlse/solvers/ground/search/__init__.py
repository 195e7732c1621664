"""The search among many minima, which chooses where the relaxation on the user's grid starts."""
