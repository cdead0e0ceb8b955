"""Small charts as inline SVG. A plotting library would take longer to import than the solve."""

import base64
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from html import escape

import cv2
import numpy as np

from gtcalib_factors.arrays import Floats

AXIS_COLOURS = ("#d1495b", "#2a9d5c", "#2f6fd0")
INK, FAINT = "#3d4654", "#9aa4b2"
_LEFT, _RIGHT, _TOP, _BOTTOM = 56, 14, 10, 38
_BLOCK = 2**15  # Points are binned in blocks of this size, which fit in the processor's cache.
_MAX_POINTS = 1200
HIGH, _, LOW = AXIS_COLOURS
_HIGH_RGB, _LOW_RGB = (list(bytes.fromhex(colour[1:])) for colour in (HIGH, LOW))
_MIDDLE_GREY = 232

Range = tuple[float, float]


def span(values: Floats, margin: float = 0.06) -> Range:
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    pad = margin * (high - low) if high > low else max(abs(high) * 0.05, 1e-9)
    return low - pad, high + pad


def _ticks(low: float, high: float, logarithmic: bool) -> Iterator[tuple[float, str]]:
    if logarithmic:
        yield from ((n, f"{10.0**n:g}") for n in range(int(np.ceil(low)), int(np.floor(high)) + 1))
        return
    rough = abs(high - low) / 6
    power = 10 ** np.floor(np.log10(rough))
    step = next(power * size for size in (1, 2, 5, 10) if power * size >= rough)
    for index in range(
        int(np.ceil(min(low, high) / step)), int(np.floor(max(low, high) / step)) + 1
    ):
        yield index * step, f"{index * step:.10g}"


def _decimated(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Reduce a series to about `_MAX_POINTS`, keeping each segment's lowest and highest point."""
    size = -(-2 * len(x) // _MAX_POINTS)
    if size <= 2:
        return x, y
    segments = np.pad(y, (0, -len(y) % size), "edge").reshape(-1, size)
    picks = np.sort([segments.argmin(axis=1), segments.argmax(axis=1)], axis=0) + size * np.arange(
        len(segments)
    )
    picks = np.minimum(picks.T.ravel(), len(x) - 1)
    return x[picks], y[picks]


def data_url(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


@dataclass
class Chart:
    title: str
    x_label: str
    y_label: str
    x_range: Range
    y_range: Range
    width: float = 460
    height: float = 230
    logarithmic: bool = False  # If so, the coordinates are given as base-10 logarithms.
    _marks: list[str] = field(default_factory=list)

    @classmethod
    def to_scale(cls, title: str, x_label: str, y_label: str, points: Floats) -> "Chart":
        """Make a chart that covers the points (n, 2), with the same scale on both axes."""
        (x0, x1), (y0, y1) = span(points[:, 0], 0.2), span(points[:, 1], 0.2)
        chart = cls(title, x_label, y_label, (x0, x1), (y0, y1), height=300)
        aspect = (chart.width - _LEFT - _RIGHT) / (chart.height - _TOP - _BOTTOM)
        half = max(x1 - x0, (y1 - y0) * aspect) / 2
        chart.x_range = (x0 + x1) / 2 - half, (x0 + x1) / 2 + half
        chart.y_range = (y0 + y1) / 2 - half / aspect, (y0 + y1) / 2 + half / aspect
        return chart

    def _x(self, x: Floats | float) -> Floats:
        share = (np.asarray(x) - self.x_range[0]) / (self.x_range[1] - self.x_range[0])
        return _LEFT + np.clip(share, 0, 1) * (self.width - _LEFT - _RIGHT)

    def _y(self, y: Floats | float) -> Floats:
        share = (self.y_range[1] - np.asarray(y)) / (self.y_range[1] - self.y_range[0])
        return _TOP + np.clip(share, 0, 1) * (self.height - _TOP - _BOTTOM)

    def line(
        self, x: Floats, y: Floats, colour: str = INK, width: float = 1, dashed: bool = False
    ) -> "Chart":
        x, y = _decimated(np.asarray(x, float), np.nan_to_num(np.asarray(y, float)))
        # In tenths of a pixel, since whole numbers are far quicker to print.
        tenths = np.nan_to_num(10 * np.column_stack([self._x(x), self._y(y)])).round().astype(int)
        points = "%d,%d " * len(tenths) % tuple(tenths.ravel().tolist())
        dashes = ' stroke-dasharray="50 40"' if dashed else ""
        self._marks.append(
            f'<polyline points="{points}" transform="scale(.1)" fill="none" stroke="{colour}" '
            f'stroke-width="{10 * width:g}"{dashes}/>'
        )
        return self

    def segments(self, starts: Floats, ends: Floats, colour: str) -> "Chart":
        """Draw a straight line from each of the (n, 2) `starts` to its end."""
        points = np.hstack([starts, ends])
        points = np.stack([self._x(points[:, ::2]), self._y(points[:, 1::2])], axis=2)
        path = "M%.1f %.1fL%.1f %.1f" * len(points) % tuple(points.ravel().tolist())
        self._marks.append(f'<path d="{path}" stroke="{colour}"/>')
        return self

    def dots(self, x: Floats, y: Floats, shares: Floats, radius: float) -> "Chart":
        """Draw dots that are red where `shares` is 1, blue where it is -1, and pale in between."""
        reach = np.clip(shares, -1, 1)[:, None]
        ends = np.where(reach > 0, _HIGH_RGB, _LOW_RGB)
        colours = np.round(_MIDDLE_GREY + np.abs(reach) * (ends - _MIDDLE_GREY)).astype(int)
        self._marks += [
            f'<circle cx="{u:.1f}" cy="{v:.1f}" r="{radius:.1f}" fill="#{bytes(rgb).hex()}"/>'
            for u, v, rgb in zip(self._x(x), self._y(y), colours.tolist(), strict=True)
        ]
        return self

    def label(self, x: float, y: float, text: str, colour: str = INK, dy: float = -6) -> "Chart":
        self._marks.append(
            f'<text x="{self._x(x):.1f}" y="{self._y(y) + dy:.1f}" fill="{colour}" '
            f'text-anchor="middle" class="label">{escape(text)}</text>'
        )
        return self

    def density(self, x: Floats, y: Floats, cells: tuple[int, int]) -> "Chart":
        """Draw a 2D histogram of the points, darker where there are more of them."""
        (left, right), (bottom, top), counts = self.x_range, self.y_range, np.zeros(cells[::-1])
        for part in (slice(first, first + _BLOCK) for first in range(0, len(x), _BLOCK)):
            across = (x[part] - left) / (right - left) * cells[0]
            down = (top - y[part]) / (top - bottom) * cells[1]
            inside = (across >= 0) & (across < cells[0]) & (down >= 0) & (down < cells[1])
            cell = down[inside].astype(int) * cells[0] + across[inside].astype(int)
            counts += np.bincount(cell, minlength=counts.size).reshape(counts.shape)
        depth = np.where(counts > 0, 0.15 + 0.85 * np.sqrt(counts / max(counts.max(), 1)), 0)
        pixels = (255 - depth[..., None] * (105, 185, 235)).astype(np.uint8)
        self._marks.append(
            f'<image x="{_LEFT}" y="{_TOP}" width="{self.width - _LEFT - _RIGHT}" '
            f'height="{self.height - _TOP - _BOTTOM}" preserveAspectRatio="none" '
            f'href="{data_url(cv2.imencode(".png", pixels)[1].tobytes())}"/>'
        )
        return self

    def html(self, legend: Sequence[tuple[str, str]] = ()) -> str:
        right, bottom, parts = self.width - _RIGHT, self.height - _BOTTOM, []
        for value, text in _ticks(*self.x_range, self.logarithmic):
            at = f"{self._x(value):.1f}"
            parts.append(f'<path d="M{at} {_TOP}V{bottom}" class="grid"/>')
            parts.append(f'<text x="{at}" y="{bottom + 14}" text-anchor="middle">{text}</text>')
        for value, text in _ticks(*self.y_range, self.logarithmic):
            at = f"{self._y(value):.1f}"
            parts.append(f'<path d="M{_LEFT} {at}H{right}" class="grid"/>')
            parts.append(f'<text x="{_LEFT - 5}" y="{at}" dy="4" text-anchor="end">{text}</text>')
        key = "".join(
            f' <span style="color:{colour}">&#9632; {escape(name)}</span>'
            for name, colour in legend
        )
        return (
            f"<figure><figcaption>{escape(self.title)}{key}</figcaption>"
            f'<svg viewBox="0 0 {self.width:g} {self.height:g}" role="img" '
            f'aria-label="{escape(self.title)}">'
            f"{''.join(parts + self._marks)}"
            f'<path d="M{_LEFT} {_TOP}H{right}V{bottom}H{_LEFT}Z" class="frame"/>'
            f'<text x="{(_LEFT + right) / 2}" y="{self.height - 6}" '
            f'text-anchor="middle">{escape(self.x_label)}</text><text transform="translate(11 '
            f'{(_TOP + bottom) / 2}) rotate(-90)" text-anchor="middle">'
            f"{escape(self.y_label)}</text></svg></figure>"
        )


def by_axis(
    title: str, unit: str, time_s: Floats, values: Floats, bound: float | None = None
) -> str:
    """Plot values (n, 3) over time, with dashed lines at plus and minus `bound`."""
    reach = max(float(np.quantile(np.abs(values), 0.999)), bound or 0.0, 1e-9) * 1.15
    chart = Chart(
        title, "time [s]", unit, span(time_s, 0), (-reach, reach) if bound else span(values)
    )
    for series, colour in zip(values.T, AXIS_COLOURS, strict=True):
        chart.line(time_s, series, colour, 0.6)
    for level in (-bound, bound) if bound else ():
        chart.line(time_s[[0, -1]], np.full(2, level), INK, 1.2, dashed=True)
    return chart.html(list(zip("xyz", AXIS_COLOURS, strict=True)))
