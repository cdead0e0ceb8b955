"""Format the judgements of a fleet as fleet.csv and fleet.html."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from html import escape
from urllib.parse import quote

import numpy as np

from ..output.report.charts import AXIS_COLOURS, Chart
from ..output.report.page import Markup, page, paragraph, section, table
from .judging import UNITS, Judgement, Tolerances

_MAX_ROWS = 2000  # The page lists at most this many devices. The CSV lists all.
_MEASURES = ("rotation", "translation", "time offset", "reprojection error")


def _text(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula.

    Some spreadsheets split a cell at semicolons, so the text after each one is treated too.
    """
    return re.sub(r"""(^|[;\t\r\n])(?=[\s"]*[-=+@])""", r"\1'", cell)


def _numbers(judgement: Judgement) -> list[str]:
    return (
        [""] * 4
        if judgement.deviations is None
        else [f"{value:.4f}" for value in judgement.deviations]
    )


def fleet_csv(judgements: Sequence[Judgement]) -> str:
    file = io.StringIO()
    writer = csv.writer(file, quoting=csv.QUOTE_ALL)
    measures = ["rotation_deg", "translation_mm", "timeshift_ms", "reprojection_px"]
    writer.writerow(
        ["device", "verdict", "result", *measures, "faults", "stands_out", "findings", "report"]
    )
    for entry in judgements:
        outcome = entry.outcome
        texts = (
            "; ".join(entry.faults),
            "; ".join(entry.stands_out),
            outcome.message,
            outcome.report,
        )
        writer.writerow(
            [
                _text(outcome.device),
                outcome.verdict,
                entry.result,
                *_numbers(entry),
                *map(_text, texts),
            ]
        )
    return file.getvalue()


def _histograms(judgements: Sequence[Judgement], tolerances: Tolerances) -> Iterator[str]:
    values = np.array([entry.deviations for entry in judgements if entry.deviations is not None])
    for column, limit, measure, unit in zip(
        values.T, tolerances.limits, _MEASURES, UNITS, strict=False
    ):
        top = 1.1 * max(column.max(), limit if np.isfinite(limit) else 0, 1e-6)
        counts, edges = np.histogram(column, 40, (0, top))
        chart = Chart(measure, unit, "devices", (0, top), (0, 1.1 * counts.max()), height=180)
        chart.line(
            np.repeat(edges, 2), np.pad(np.repeat(counts, 2), 1).astype(float), AXIS_COLOURS[2], 1.5
        )
        if np.isfinite(limit):
            chart.line(np.full(2, limit), np.array(chart.y_range), AXIS_COLOURS[0], dashed=True)
        yield chart.html([("limit", AXIS_COLOURS[0])] if np.isfinite(limit) else [])


def fleet_html(judgements: Sequence[Judgement], tolerances: Tolerances) -> str:
    verdicts = Counter(entry.outcome.verdict for entry in judgements)
    passed = sum(not entry.faults for entry in judgements)
    outliers = sum(bool(entry.stands_out) for entry in judgements)
    summary = (
        f"{outliers} stand out. Verdicts: "
        f"{', '.join(f'{n} {verdict}' for verdict, n in verdicts.most_common())}."
    )
    kind = "good" if passed == len(judgements) else "failed"
    rows = []
    for entry in sorted(judgements, key=lambda entry: (not entry.faults, not entry.stands_out))[
        :_MAX_ROWS
    ]:
        outcome, name = entry.outcome, escape(entry.outcome.device)
        link = Markup(f'<a href="./{quote(outcome.report)}">{name}</a>' if outcome.report else name)
        remarks = [
            *entry.faults,
            *(f"stands out in {what}" for what in entry.stands_out),
            outcome.message,
        ]
        rows.append(
            [
                link,
                entry.result,
                outcome.verdict,
                *_numbers(entry),
                "; ".join(filter(None, remarks)),
            ]
        )
    origin = "the fleet's median" if tolerances.reference is None else "the reference"
    return page(
        "Fleet calibration",
        f'<div class="verdict {kind}"><b>{passed} of {len(judgements)} '
        f"pass</b>{escape(summary)}</div>",
        section(
            "Spread",
            _histograms(judgements, tolerances),
            f"How far each device's worst camera is from {origin}.",
            wide=True,
        ),
        "<h2>Devices</h2>",
        paragraph(f"The first {_MAX_ROWS}, worst first. fleet.csv has all.")
        if len(judgements) > _MAX_ROWS
        else "",
        table(("device", "result", "verdict", *UNITS, ""), rows, "findings"),
    )
