"""Building initial wave functions. Every function here is collective."""
