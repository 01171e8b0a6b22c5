"""The figures as an SVG chart: a panel of bars for each row, each on a linear scale from 0."""

from html import escape

from .figures import TITLES, Figures, quantity
from .rows import Row

MARGIN = 24
PANEL_WIDTH = 400
LABEL_WIDTH = 76
BAR_WIDTH = 215
LINE_HEIGHT = 17
PANEL_GAP = 20
WIDTH = 2 * (MARGIN + PANEL_WIDTH)

STYLE = """<style>
text { font: 11.5px system-ui, -apple-system, 'Segoe UI', Helvetica, sans-serif; fill: #57606a }
.heading { font-size: 14px; font-weight: 600; fill: #0b7285 }
.title { font-size: 12.5px; font-weight: 600; fill: #1f2328 }
text.ours { font-weight: 600; fill: #0b7285 }
rect { fill: #b6bfc9 }
rect.ours { fill: #1098ad }
rect.card { fill: #fff; stroke: #d8dee4 }
</style>"""


def _text(x: float, y: float, text: str, kind: str = "plain") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" class="{kind}">{escape(text)}</text>'


def _panel(figures: Figures, row: Row, x: int, y: int, shapes: list[str]) -> int:
    """Returns where it ends; as does the next."""
    longest = max(figures.median(row, system) for system in figures.systems(row))
    shapes.append(_text(x, y, figures.title(row), "title"))
    y += 2
    for system in figures.systems(row):
        value = figures.median(row, system)
        width = max(1.5, BAR_WIDTH * value / longest)
        kind = "ours" if system == "tidemark" else "peer"
        y += LINE_HEIGHT
        shapes += [_text(x, y, TITLES[system], kind),
                   f'<rect x="{x + LABEL_WIDTH}" y="{y - 10}" width="{width:.1f}" height="12" '
                   f'rx="2" class="{kind}"/>',
                   _text(x + LABEL_WIDTH + width + 6, y, quantity(value, row.unit), kind)]
    return y + PANEL_GAP + LINE_HEIGHT // 2


def _column(figures: Figures, higher_is_better: bool, x: int, shapes: list[str]) -> int:
    y = MARGIN + 10
    rows = [row for row in figures.rows()
            if row.higher_is_better == higher_is_better and row.plain is None]
    if rows:
        heading = ("Throughput: longer is better" if higher_is_better
                   else "Time and memory: shorter is better")
        shapes.append(_text(x, y, heading, "heading"))
    y += PANEL_GAP + LINE_HEIGHT // 2
    for row in rows:
        y = _panel(figures, row, x, y, shapes)
    return y


def svg(figures: Figures) -> str:
    shapes: list[str] = []
    y = max(_column(figures, True, MARGIN, shapes),
            _column(figures, False, MARGIN + PANEL_WIDTH, shapes))
    for line in figures.method():
        shapes.append(_text(MARGIN, y, line))
        y += LINE_HEIGHT
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{y}" '
        f'viewBox="0 0 {WIDTH} {y}" role="img">',
        "<title>Tidemark beside other replicated stores</title>", STYLE,
        f'<rect x="0.5" y="0.5" width="{WIDTH - 1}" height="{y - 1}" rx="8" class="card"/>',
        *shapes, "</svg>", ""])
