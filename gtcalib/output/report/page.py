"""The frame of an HTML page that works offline, and its tables. All text is escaped here."""

from collections.abc import Iterable, Sequence
from html import escape

from ...findings import WORST_FIRST, Finding, verdict_of
from ..plain_words import MEANING

_STYLE = """
body{font:15px/1.5 system-ui,sans-serif;color:#1d2430;background:#fff;
max-width:1180px;margin:0 auto;padding:20px 24px 60px}
h1{font-size:22px;margin:0 0 14px;overflow-wrap:anywhere}
h2{font-size:18px;margin:30px 0 8px;padding-bottom:4px;border-bottom:1px solid #dde2e9}
h3{font-size:15px;margin:12px 0 4px}
p{margin:6px 0}
.verdict{padding:12px 16px;border-radius:6px;border-left:6px solid}
.verdict b{font-size:20px;margin-right:12px}
.good,.pass{color:#146c3a;background:#e7f6ec}.warning{color:#7a5200;background:#fff4d6}
.failed,.error,.fail{color:#a11d2b;background:#fde9eb}.info{color:#31517c;background:#ebf1fa}
.cards{display:grid;grid-template-columns:repeat(auto-fill,minmax(min(350px,100%),1fr));
gap:6px 24px}
.wide{grid-template-columns:repeat(auto-fill,minmax(min(500px,100%),1fr))}
.scroll{overflow-x:auto}
table{border-collapse:collapse;margin:8px 0;font-variant-numeric:tabular-nums}
th,td{padding:3px 10px;text-align:left;vertical-align:top;border-bottom:1px solid #edf0f4}
th{font-weight:600;color:#55606f;font-size:13px}
.numbers td,.numbers th{white-space:nowrap;font-size:13px;padding:3px 7px}
.numbers td+td,.numbers th+th{text-align:right}
.findings td{white-space:nowrap}.findings td:last-child{white-space:normal;overflow-wrap:anywhere}
figure{margin:8px 0}figcaption{font-size:13px;font-weight:600}figcaption span{font-weight:400}
svg{width:100%;font-size:12px;fill:#55606f}img{max-width:100%}image{image-rendering:pixelated}
.grid{stroke:#edf0f4}.frame{stroke:#b9c1cc;fill:none}
.label{font-weight:600;paint-order:stroke;stroke:#fff;stroke-width:3px}
"""
_MARKED = {"good", "warning", "failed", "error", "info", "pass", "fail"}


class Markup(str):
    """A string that is already safe HTML, and so is not escaped."""


def _cell(value: str, tag: str) -> str:
    marked = f' class="{value}"' if value in _MARKED else ""
    return f"<{tag}{marked}>{value if isinstance(value, Markup) else escape(value)}</{tag}>"


def table(heading: Sequence[str], rows: Iterable[Sequence[str]], kind: str = "numbers") -> str:
    lines = [(heading, "th")] * bool(heading) + [(row, "td") for row in rows]
    body = "".join(f"<tr>{''.join(_cell(value, tag) for value in row)}</tr>" for row, tag in lines)
    return f'<div class="scroll"><table class="{kind}">{body}</table></div>'


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def card(title: str, *parts: str) -> str:
    return f"<div><h3>{escape(title)}</h3>{''.join(parts)}</div>"


def section(title: str, cards: Iterable[str], intro: str = "", wide: bool = False) -> str:
    body = "".join(cards)
    grid = f'<div class="cards{" wide" if wide else ""}">{body}</div>'
    return (
        f"<section><h2>{escape(title)}</h2>{paragraph(intro) if intro else ''}{grid}</section>"
        if body
        else ""
    )


def verdict_block(findings: Sequence[Finding]) -> str:
    verdict = verdict_of(findings)
    worst_first = sorted(findings, key=lambda finding: WORST_FIRST.index(finding.severity))
    rows = [(finding.severity, finding.code, finding.message) for finding in worst_first]
    banner = f'<div class="verdict {verdict}"><b>{verdict}</b>{MEANING[verdict]}</div>'
    return banner + (table((), rows, "findings") if rows else "")


def page(title: str, *parts: str) -> str:
    return (
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width,initial-scale=1">'
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
        "style-src 'unsafe-inline'\">"
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head><body><h1>{escape(title)}</h1>\n"
        + "\n".join(parts)
        + "</body></html>\n"
    )
