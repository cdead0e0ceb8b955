"""The report of `gtcalib allan`, with each sensor's Allan deviation and its fitted noise."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...findings import Finding
from ...uncertainty.allan import AllanFit
from .charts import AXIS_COLOURS, INK, Chart, span
from .page import card, page, section, table, verdict_block

_UNITS = {"gyroscope": ("rad/s", "rad/s²"), "accelerometer": ("m/s²", "m/s³")}


def _sensor(sensor: str, fit: AllanFit) -> str:
    (unit, per_second), x = _UNITS[sensor], np.log10(fit.tau_s)
    y = 0.5 * np.log10(
        np.maximum(np.column_stack([fit.variances, fit.fitted]), 1e-3 * fit.fitted.min())
    )
    chart = Chart(
        "Allan deviation",
        "averaging time [s]",
        unit,
        span(x),
        span(y, 0.15),
        height=300,
        logarithmic=True,
    )
    for series, colour in zip(y.T, (*AXIS_COLOURS, INK), strict=True):
        chart.line(x, series, colour, 1.2, dashed=colour == INK)
    rows = [
        ("noise density", f"{fit.density:.4g}", f"{unit}/√Hz"),
        (
            "random walk",
            f"{'at most ' * fit.walk_is_bound}{fit.random_walk:.4g}",
            f"{per_second}/√Hz",
        ),
    ]
    return card(
        sensor, table((), rows), chart.html([*zip("xyz", AXIS_COLOURS, strict=True), ("fit", INK)])
    )


def allan_page(name: str, fits: Mapping[str, AllanFit], findings: Sequence[Finding]) -> str:
    cards = [_sensor(*pair) for pair in fits.items()]
    return page(
        f"IMU noise of {name}", verdict_block(findings), section("Results", cards, wide=True)
    )
