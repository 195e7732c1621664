"""Pictures of a run, which may still be going."""

from pathlib import Path

from ..errors import InputError
from ..storage import atomic
from ..storage.folder import PICTURES, Folder
from ..storage.results import Results, history
from .curves import draw_conservation, draw_convergence
from .density import draw_animation, draw_panel, read_views


def plot(results: Results, logarithmic: bool = False) -> list[Path]:
    """Draw what the folder has data for, and return the files."""
    folder = Folder(results.path).plots
    panel, conservation, convergence, animation = (folder / name for name in PICTURES)
    frames, diagnostics, iterations = read_views(history(results)), results.diagnostics, results.convergence
    if not (frames or iterations):
        raise InputError(f"{results.path} has nothing to draw yet")
    written = []
    atomic.make_folder(folder)
    with atomic.writing(folder):
        if frames:
            written.append(draw_panel(frames, panel, logarithmic))
        if len(diagnostics.get("time", ())) > 1:
            written.append(draw_conservation(diagnostics, conservation))
        if iterations:
            written.append(draw_convergence(iterations, convergence))
        if len(frames) > 1:
            written.append(draw_animation(frames, animation, logarithmic))
    return written
