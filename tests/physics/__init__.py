"""Physical problems, drawn at random from a seed, on which parnlse must choose its own grid and meet its accuracy.

`kinds` turns a seed into a `problem`, which `stationary_kinds`, `moving_kinds` or `spinor_kinds` draws, and `scaling`
writes in any unit of length. `answers` solves it without parnlse, by `stationary`, `spinors` and `motion`, which treat
an `equation` on `axes`. `verdict` runs parnlse, and measures the `distance` between the two. `python -m physics 0 99`
tries a range of seeds.
"""
