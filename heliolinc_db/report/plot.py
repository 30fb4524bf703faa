"""Just enough plotting for the report: axes, dots, arrows and lines, as SVG with no background.

Many marks of one colour are one path, and those that coincide are drawn once, so a plot's size is
bounded by its area and not by its data.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from html import escape

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heliolinc_db.sky.moments import MJD_ZERO

INK = "#757f8a"  # Readable on white and on black.
LEFT, RIGHT, TOP, BOTTOM = 66, 14, 28, 42  # margins, pixels
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def text(value: object) -> str:
    """Anything as the text of an element or attribute, in HTML or SVG."""
    return escape(_NOT_IN_XML.sub("\ufffd", str(value)))


@dataclass(frozen=True)
class Axis:
    """`start` is at the left or the bottom, and may be the larger end."""

    label: str
    start: float
    end: float
    logarithmic: bool = False
    period: float = 0  # Ticks are labelled modulo this.
    dated: bool = False  # Its values are MJDs, and are labelled with the month and the day.

    def share(self, values: ArrayLike) -> NDArray[np.float64]:
        scale = np.log if self.logarithmic else np.asarray
        start, end = scale(self.start), scale(self.end)
        return (scale(np.asarray(values, float)) - start) / (end - start)

    def ticks(self, most: int) -> list[tuple[float, str]]:
        low, high = sorted((self.start, self.end))
        if self.logarithmic:
            powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
            room = 1.3 * most / math.log10(high / low)  # ticks in a decade
            digits = (1, 2, 3, 5) if room >= 4 else (1, 3) if room >= 2 else (1,)
            values = [digit * 10.0**power for power in powers for digit in digits]
        else:
            power = 10.0 ** math.floor(math.log10((high - low) / most))
            step = next(k * power for k in (1, 2, 5, 10) if k * power * most >= high - low)
            step = 30 if self.period and step > 20 else step
            step = max(step, 1) if self.dated else step
            values = [k * step for k in range(math.floor(low / step), math.ceil(high / step) + 1)]
        return [(value, self._label(value)) for value in values if low <= value <= high]

    def _label(self, value: float) -> str:
        if self.dated:
            return f"{MJD_ZERO + timedelta(days=value):%m-%d}"
        return f"{round(value % self.period if self.period else value, 9):.9g}"


class Plot:
    def __init__(self, title: str, x: Axis, y: Axis, width: int, height: int) -> None:
        self.title, self.x, self.y, self.width, self.height = title, x, y, width, height
        self._inner = np.array([width - LEFT - RIGHT, height - TOP - BOTTOM])
        self._marks: list[str] = []
        self.key: dict[str, str] = {}  # the colour of each series, shown beside the title

    def _pixels(self, x: ArrayLike, y: ArrayLike) -> NDArray[np.float64]:
        return np.column_stack([self.x.share(x), 1 - self.y.share(y)]) * self._inner

    def _path(self, steps: str, colour: str, width: float, more: str) -> None:
        if steps:
            self._marks.append(
                f'<path stroke="{colour}" stroke-width="{width:g}" {more} d="{steps}"/>'
            )

    def dots(
        self, x: ArrayLike, y: ArrayLike, colour: str, size: float, opacity: float = 1
    ) -> None:
        places = self._pixels(x, y)
        places = places[((places >= 0) & (places <= self._inner)).all(axis=1)]
        steps = "".join(f"M{x:g} {y:g}h0" for x, y in np.unique(places.round(), axis=0).tolist())
        self._path(steps, colour, size, f'opacity="{opacity:g}"')

    def line(
        self, x: ArrayLike, y: ArrayLike, colour: str, width: float = 1, *, dashed: bool = False
    ) -> None:
        """One that is wider than 1 shows data, and is not faded."""
        places = self._pixels(x, y)
        places = places[np.isfinite(places).all(axis=1)]
        steps = "M" * bool(len(places)) + " ".join(f"{x:.1f} {y:.1f}" for x, y in places.tolist())
        look = f'opacity="{0.9 if width > 1 else 0.6}"' + ' stroke-dasharray="4 5"' * dashed
        self._path(steps, colour, width, look)

    def bars(self, x: ArrayLike, y: ArrayLike, colour: str, opacity: float = 1) -> None:
        """Each is a little under one unit wide."""
        width = 0.8 * self._inner[0] / abs(self.x.end - self.x.start)
        tops = self._pixels(x, y).tolist()
        steps = "".join(f"M{at:.1f} {self._inner[1]}V{top:.1f}" for at, top in tops)
        self._path(steps, colour, round(width, 1), f'opacity="{opacity:g}" stroke-linecap="butt"')

    def error_bars(
        self, x: ArrayLike, y: NDArray[np.float64], sigma: NDArray[np.float64], colour: str
    ) -> None:
        ends = np.hstack([self._pixels(x, y - sigma), self._pixels(x, y + sigma)])
        ends = np.unique(ends[np.isfinite(ends).all(axis=1)].round(), axis=0)
        steps = "".join(f"M{at:g} {low:g}V{high:g}" for at, low, _, high in ends.tolist())
        self._path(steps, colour, 1, 'opacity=".6"')

    def arrows(
        self, tails: NDArray[np.float64], tips: NDArray[np.float64], colour: str, opacity: float = 1
    ) -> None:
        """Rows of x and y."""
        starts, ends = (self._pixels(*points.T) @ [1, 1j] for points in (tails, tips))
        barb = -4.5 * np.exp(1j * np.angle(ends - starts))
        corners = np.column_stack(
            [starts, ends, ends + barb * (1 + 0.5j), ends, ends + barb * (1 - 0.5j)]
        )
        steps = "".join(
            "M" + " ".join(f"{z.real:.1f} {z.imag:.1f}" for z in row) for row in corners.tolist()
        )
        self._path(steps, colour, 1.4, f'opacity="{opacity:g}"')

    def markup(self, left: int) -> str:
        width, height = self._inner.tolist()
        grid, words = "", ""
        for value, label in self.x.ticks(max(width // 55, 2)):
            at = float(self.x.share(value)) * width
            grid += f"M{at:.1f} 0v{height}"
            words += f'<text x="{at:.1f}" y="{height + 16}">{label}</text>'
        for value, label in self.y.ticks(max(height // 34, 2)):
            at = (1 - float(self.y.share(value))) * height
            grid += f"M0 {at:.1f}h{width}"
            words += f'<text x="-6" y="{at + 4:.1f}" text-anchor="end">{label}</text>'
        title, x_label, y_label = map(text, (self.title, self.x.label, self.y.label))
        key = "".join(
            f'<tspan dx="8" fill="{colour}">{text(name)}</tspan>'
            for name, colour in self.key.items()
        )
        size = f'width="{width}" height="{height}"'
        return (
            f'<g transform="translate({left + LEFT} {TOP})" fill="currentColor"'
            f' text-anchor="middle"><path d="{grid}" stroke="currentColor" opacity=".14"/>{words}'
            f'<rect {size} fill="none" stroke="currentColor" opacity=".5"/>'
            f'<text y="-10" text-anchor="start" font-size="14" font-weight="600">{title}'
            f'<tspan font-size="12">{key}</tspan></text>'
            f'<text x="{width / 2}" y="{height + 34}">{x_label}</text>'
            f'<text transform="translate({12 - LEFT} {height / 2}) rotate(-90)">{y_label}</text>'
            f'<svg {size} fill="none" stroke-linecap="round" stroke-linejoin="round">'
            f"{''.join(self._marks)}</svg></g>"
        )


def side_by_side(description: str, plots: Sequence[Plot]) -> str:
    """A whole SVG document, which can also stand inside HTML."""
    lefts = np.cumsum([0, *(plot.width for plot in plots)]).tolist()
    width, height = lefts.pop(), max(plot.height for plot in plots)
    body = "\n".join(plot.markup(left) for plot, left in zip(plots, lefts, strict=True))
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" width="{width}"'
        f' height="{height}" role="img" aria-label="{text(description)}" color="{INK}"'
        f' font-family="system-ui, sans-serif" font-size="12">\n{body}\n</svg>\n'
    )
