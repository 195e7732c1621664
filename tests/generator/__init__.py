"""Whole small cases, drawn at random from a seed, and what must hold for each.

`drafts` draws the physics, and `writing` writes it as a case in some units. `script` solves it through the Python
interface, and `plain` without parnlse. `properties` compares them. A new key of the case file joins all four.
"""
