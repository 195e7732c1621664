"""The pictures of a run, which may still be going."""

from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path

from matplotlib.figure import Figure

from ...errors import InputError
from ...plotting import as_png, curves, fields, modes, views
from ...plotting.common_axes import on_common_axes
from ...plotting.style import Style
from .. import atomic
from ..states.frames import Frame, ModesFrame
from .authorship import beside, discard, write_product
from .folder import PICTURES, Folder
from .history import ReadableRun, history, noting_damage, refuse_damage

# At most so many frames are read. A space–time diagram of a 1D run can show more than an animation.
MOST_FRAMES = 120
MOST_LINES = 600


class Pictures:
    """The pictures of one run. Damaged frames are left out, with a note in `faults`."""

    def __init__(self, results: ReadableRun, **options: bool) -> None:
        self._results = results
        if "centre" in results.summary.get("grid", {}) and not options.get("log"):
            options["own_scales"] = True  # After a flight the gas is too thin to show on the scale of its start.
        self.style = Style(results.summary.get("units", {}), **options)
        self.faults: list[str] = []

    @cached_property
    def views(self) -> list[views.View]:
        """Return a view of each frame that is shown. The last frame is read first, and says where the sections go."""
        frames = history(self._results, self.faults)
        found = list[views.View]()
        is_line = False
        for frame in frames[-1:]:
            with noting_damage(frame, self.faults):
                is_line = len(frame.axes) == 1
        most = MOST_LINES if is_line else MOST_FRAMES
        for index in reversed(fields.spread(len(frames), most)):
            frame = frames[index]
            with noting_damage(frame, self.faults):
                frame.verify()
                focus = found[-1].focus_on(frame) if found else views.focus_of(frame)
                found.insert(0, views.view_of(frame, focus))
        return on_common_axes(found) if found else []

    def available(self) -> dict[str, Callable[[], Figure]]:
        """Return a function that draws each picture for which the folder has data, by kind."""
        seen = self.views
        diagnostics = self._results.diagnostics
        iterations = self._results.convergence
        drawings: dict[str, Callable[[Style], Figure]] = {}
        if seen:
            drawings |= {kind: partial(draw, seen) for kind, draw in fields.OF_A_STATE.items()}
            if "ensemble" in self._results.summary:  # a mean density has none
                del drawings["phase"]
            if len(seen[0].axes) == 1:
                del drawings["cuts"]
                if len(seen) > 2:
                    drawings["spacetime"] = partial(fields.draw_spacetime, seen)
        if len(diagnostics.get("time", ())) > 1:
            drawings["observables"] = partial(curves.draw_observables, diagnostics)
            drawings["conservation"] = partial(curves.draw_conservation, diagnostics)
        if iterations:
            drawings["convergence"] = partial(curves.draw_convergence, iterations)
        path = Folder(self._results.path).excitations
        if path.exists():
            with noting_damage(Frame(path), self.faults):
                found = ModesFrame(path)
                found.verify()
                drawings["spectrum"] = partial(modes.draw_spectrum, found)
                drawings["modes"] = partial(modes.draw_modes, found)
        return {kind: partial(draw, self.style) for kind, draw in drawings.items()}

    def write(self) -> list[Path]:
        """Draw all pictures into the run's folder. Damaged frames are then named in an InputError."""
        folder = Folder(self._results.path).plots
        drawings = self.available()
        if not (drawings or self.faults):
            raise InputError(f"{self._results.path} has nothing to draw yet")
        atomic.make_folder(folder)
        written = [write_product(folder / f"{kind}.png", as_png(draw())) for kind, draw in drawings.items()]
        if len(self.views) > 1:
            chosen = [self.views[index] for index in fields.spread(len(self.views), MOST_FRAMES)]
            written.append(write_product(folder / "animation.gif", fields.animation(chosen, self.style)))
        for name in PICTURES:
            for stale in {folder / name, beside(folder / name)} - {*written}:
                discard(stale)
        refuse_damage(self.faults, f". Only the other frames are drawn in {folder}")
        return written
