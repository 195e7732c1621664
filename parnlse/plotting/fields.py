"""Pictures of the density and the phase, from the views of one or more frames."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from math import pi

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LogNorm, Normalize
from PIL import Image as Bitmap

from ..arrays import AXES, Array
from .encoded import as_gif
from .panels import Image, PanelGroup, draw_groups
from .style import DECADES, Picture, Style
from .views import View, limits

_PHASE_TICKS = {-pi: "−π", 0.0: "0", pi: "π"}


def spread(count: int, most: int) -> list[int]:
    """Return up to `most` indices, spread from the first to the last."""
    return sorted({round(i) for i in np.linspace(0, count - 1, min(count, most))})


def _few_frames(views: Sequence[View]) -> list[View]:
    is_plain = len(views[0].axes) < 3 and len(views[0].components) < 2
    return [views[index] for index in spread(len(views), 8 if is_plain else 4)]


def _time_label(view: View, style: Style, views: Sequence[View]) -> str:
    if not (len(views) > 1 or view.time):
        return ""
    origins = (f"{letter}₀ = {style.length.text(place)}" for letter, place in view.origin.items())
    return "\n".join([f"t = {style.time.text(view.time)}", *origins])


def _norms(values: Sequence[Array], style: Style) -> list[Normalize]:
    def up_to(peak: float) -> Normalize:
        peak = peak or 1.0
        return LogNorm(peak / 10**DECADES, peak, clip=True) if style.log else Normalize(0, peak)

    peaks = [float(each.max()) for each in values]
    if style.own_scales:
        return [up_to(peak) for peak in peaks]
    return [up_to(max(peaks))] * len(peaks)


def _empty_groups(views: Sequence[View], style: Style) -> Iterator[tuple[int, str, PanelGroup]]:
    """Yield the component's index, the plane's name and a group with no images yet, for each component and plane."""
    first = views[0]
    ranges = limits(views, style)
    for index, component in enumerate(first.components or [""]):
        for name in first.sections:
            if len(name) != 2:
                continue
            points = [x * style.length.factor for x in first.thinned(name)]
            heading = ": ".join(filter(None, [component, first.where(name, style)]))
            labels = [style.length.label(first.name_of(letter)) for letter in name]
            bounds = [ranges[letter] for letter in name]
            yield index, name, PanelGroup(heading, [], points, bounds, labels, "inferno", "")


def _density_groups(views: Sequence[View], style: Style) -> list[PanelGroup]:
    dimension = len(views[0].axes)
    titles = [_time_label(view, style, views) for view in views]

    def filled(group: PanelGroup, densities: list[Array], name: str, axes: int) -> PanelGroup:
        values = [each * style.density(axes).factor for each in densities]
        norms = _norms(values, style)
        images = [
            Image(title, np.maximum(each, norm.vmin or 0), norm)
            for title, each, norm in zip(titles, values, norms, strict=True)
        ]
        return replace(group, images=images, quantity=style.density(axes).label(name, "\n"))

    groups: list[PanelGroup] = []
    for index, name, group in _empty_groups(views, style):
        densities = [np.abs(view.sections[name][index]) ** 2 for view in views]
        groups.append(filled(group, densities, "density", dimension))
        if name == "xz":
            heading = ": ".join([*views[0].components[index : index + 1], "summed along z"])
            sums = [view.column[index] for view in views if view.column is not None]
            groups.append(filled(replace(groups[-2], heading=heading), sums, "column density", 2))
    return groups


def draw_density(views: Sequence[View], style: Style) -> Picture:
    if len(views[0].axes) == 1:
        return draw_cuts(views, style)
    return draw_groups(_density_groups(_few_frames(views), style))


def draw_phase(views: Sequence[View], style: Style) -> Picture:
    """Draw the phase, which fades to black where there is little density."""
    views = _few_frames(views)
    groups = []
    if len(views[0].axes) == 1:
        return _draw_lines(views, style, _phase_of_line, "phase")
    for index, name, group in _empty_groups(views, style):
        norm = Normalize(-pi, pi)
        images = []
        for view in views:
            psi = view.sections[name][index]
            peak = view.outlines[0][index].max() ** 0.5 or 1.0
            brightness = np.minimum(4 * np.abs(psi) / peak, 1)
            images.append(Image(_time_label(view, style, views), np.angle(psi), norm, brightness))
        groups.append(replace(group, images=images, colours="hsv", quantity="phase", ticks=_PHASE_TICKS))
    return draw_groups(groups)


def _phase_of_line(psi: Array) -> Array:
    """Return the phase, unwrapped from the peak outward, and left out where there is little density."""
    phase = np.unwrap(np.angle(psi))
    peak = np.abs(psi).argmax()
    is_dense = np.abs(psi) > 1e-2 * np.abs(psi[peak])
    return np.where(is_dense, phase - phase[peak] + np.angle(psi[peak]), np.nan)


def draw_cuts(views: Sequence[View], style: Style) -> Picture:
    return _draw_density_lines(_few_frames(views), style, views)


def _draw_density_lines(views: Sequence[View], style: Style, all_views: Sequence[View]) -> Picture:
    scale = style.density(len(views[0].axes))
    figure = _draw_lines(views, style, lambda psi: scale.factor * np.abs(psi) ** 2, scale.label("density"), all_views)
    rows = np.reshape(np.array(figure.axes), (len(views[0].components) or 1, -1))
    scaled_together = views if style.own_scales else all_views
    for row, axes in enumerate(rows):
        lines = [values[row] for view in scaled_together for name, values in view.sections.items() if len(name) == 1]
        peak = scale.factor * max(np.abs(line).max() for line in lines) ** 2 or 1.0
        for each in axes:
            if style.log:
                each.set(yscale="log", ylim=(peak / 10**DECADES, 2 * peak))
            else:
                each.set(ylim=(0, 1.05 * peak))
    return figure


def _draw_lines(
    views: Sequence[View], style: Style, function: Callable[[Array], Array], label: str, all_views: Sequence[View] = ()
) -> Picture:
    """Draw a row for each component, a column for each axis, and a curve for each frame."""
    first = views[0]
    all_views = all_views or views
    ranges = limits(all_views, style)
    names = first.components or [""]
    dimension = len(first.axes)
    panel_width = 6 if dimension == 1 else 3.8
    figure = Picture(figsize=(1.6 + panel_width * dimension, 0.4 + 3.2 * len(names)), layout="constrained", dpi=110)
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(views))) if len(views) > 1 else ["C0"]
    for (row, column), axes in np.ndenumerate(figure.subplots(len(names), dimension, squeeze=False, sharey="row")):
        letter = AXES[column]
        x = first.axes[column] * style.length.factor
        for view, colour in zip(views, colours, strict=True):
            axes.plot(x, function(view.sections[letter][row]), color=colour, label=_time_label(view, style, all_views))
        moment = _time_label(first, style, all_views) if len(views) == 1 else ""
        axes.set_title(", ".join(filter(None, [names[row], first.where(letter, style), moment])), fontsize=11)
        axes.set(
            xlabel=style.length.label(first.name_of(letter)), ylabel=label if column == 0 else "", xlim=ranges[letter]
        )
    if len(views) > 1:
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


def draw_spacetime(views: Sequence[View], style: Style) -> Picture:
    """Draw the density of a 1D run against x and t."""
    first = views[0]
    times = np.array([view.time for view in views]) * style.time.factor
    points = [first.axes[0] * style.length.factor, times]
    ranges = [limits(views, style)["x"], (times[0], times[-1])]
    labels = [style.length.label(first.name_of("x")), style.time.label("t")]
    groups = []
    for index, name in enumerate(first.components or [""]):
        values = style.density(1).factor * np.abs([view.sections["x"][index] for view in views]).T ** 2
        image = Image("", np.maximum(values, 1e-300), _norms([values], style)[0])
        groups.append(
            PanelGroup(name, [image], points, ranges, labels, "inferno", style.density(1).label("density"), aspect=1.3)
        )
    return draw_groups(groups, area=16)


def animation(views: Sequence[View], style: Style) -> bytes:
    """Return a GIF of the density. Its axes are fixed, and so is its colour scale unless each frame has its own."""
    groups = _density_groups(views, style)
    bitmaps = []
    for index, view in enumerate(views):
        if groups:
            figure = draw_groups([replace(group, images=[group.images[index]]) for group in groups])
        else:
            figure = _draw_density_lines([view], style, views)
        figure.set_dpi(80)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        bitmaps.append(Bitmap.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    return as_gif(bitmaps, max(80, 3000 // len(views)))


OF_A_STATE = {"density": draw_density, "phase": draw_phase, "cuts": draw_cuts}
