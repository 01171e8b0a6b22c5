"""A run as one HTML page, with no script and nothing to fetch."""

import json
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from pathlib import Path

from .chart import Chart, faults_of
from .history import NANOSECONDS, calls
from .run import Result
from .workload import Anomaly, Operation

ANOMALIES_MAX = 20
OPERATIONS_MAX = 30
VALUE_CHARACTERS_MAX = 600
OWN_COLUMNS = ("index", "time", "process", "node", "type", "f", "value")

STYLE = """
:root { color-scheme: light dark; }
body { font: 15px/1.5 system-ui, sans-serif; max-width: 1100px; margin: 2em auto; padding: 0 1em; }
h1 { margin-bottom: 0; } h2 { margin-top: 1.6em; }
pre { white-space: pre-wrap; background: #8882; padding: .6em .8em; border-radius: 4px; }
pre, td:nth-child(n+7) { overflow-wrap: anywhere; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { text-align: left; vertical-align: top; padding: .2em 1.4em .2em 0; }
th { white-space: nowrap; } tr { border-bottom: 1px solid #8883; }
.valid { color: #1a8a4a; } .invalid, .fail { color: #d6453d; }
.ok { color: #2f7ed8; } .info { color: #d98a00; }
text { font-size: 12px; fill: currentColor; }
.grid { stroke: #8884; } .lane { fill: #888; } .shade { fill: #8883; }
.dots { stroke: currentColor; stroke-width: 4; stroke-linecap: round; pointer-events: none; }
.dots.ok { stroke-width: 2; }
"""


def write_report(result: Result, directory: Path) -> Path:
    path = directory / "report.html"
    path.write_text("\n".join(_page(result)) + "\n", encoding="utf-8", errors="replace")
    return path


def _page(result: Result) -> Iterator[str]:
    word = "valid" if result.valid else "invalid"
    workload = escape(result.plan.workload)
    files = ["history.json", *(f"n{node + 1}.log" for node in range(result.plan.nodes))]
    yield ('<!doctype html><html lang="en"><meta charset="utf-8">'
           '<meta name="viewport" content="width=device-width">'
           f"<title>{workload}: {word}</title><style>{STYLE}</style>"
           f'<h1>{workload}: <span class="{word}">{word}</span></h1>'
           f"<pre>{escape(result.plan.command())}</pre>")
    yield (f"<p>{result.plan.nodes} nodes{result.network and ' on '}{result.network}. Files: "
           + ", ".join(f'<a href="{name}">{name}</a>' for name in files) + ".</p>")
    yield from _findings(result)
    if result.operations:
        yield ('<h2>Latency</h2><p><span class="ok">● succeeded</span> &nbsp; '
               '<span class="fail">● failed</span> &nbsp; '
               '<span class="info">● outcome unknown</span> &nbsp; Faults are shaded.</p>')
        yield Chart(result.operations).svg()
        yield "<h2>Calls</h2>" + _table(
            ("Call", "Client", "Succeeded", "Median", "Slowest", "Failed", "Unknown", "Errors"),
            _call_rows(result.operations))
    if result.verdict.facts:
        yield "<h2>Checked</h2>" + _table(("What", "Count"), result.verdict.facts.items())
    if faults := faults_of(result.operations):
        yield "<h2>Faults</h2>" + _table(("From", "To", "Nemesis", "What it did"), (
            (f"{each.start:.2f}\xa0s", f"{each.end:.2f}\xa0s", each.name, each.description)
            for each in faults))


def _findings(result: Result) -> Iterator[str]:
    for failure in result.failures:
        yield f"<h2>The run failed</h2><pre>{escape(failure)}</pre>"
    if result.verdict.undecided:
        yield f"<h2>The checker could not decide</h2><p>{escape(result.verdict.undecided)}</p>"
    anomalies = result.verdict.anomalies
    yield from map(_anomaly, anomalies[:ANOMALIES_MAX])
    if len(anomalies) > ANOMALIES_MAX:
        yield f"<p>There are {len(anomalies) - ANOMALIES_MAX} more anomalies.</p>"


def _anomaly(anomaly: Anomaly) -> str:
    rows = [(each.get("index"), f"{each.get('time', 0) / NANOSECONDS:.4f}\xa0s",
             *map(each.get, ("process", "node", "type", "f")), _brief(each.get("value")),
             " ".join(f"{name}={_brief(each[name])}" for name in each if name not in OWN_COLUMNS))
            for each in anomaly.operations[:OPERATIONS_MAX]]
    return (f"<h2>Anomaly: {escape(anomaly.kind)}</h2><pre>{escape(anomaly.explanation)}</pre>"
            + (_table((*map(str.capitalize, OWN_COLUMNS), "Details"), rows) if rows else ""))


def _brief(value: object) -> str:
    text = json.dumps(value, default=repr)
    half = VALUE_CHARACTERS_MAX // 2
    return text if len(text) <= VALUE_CHARACTERS_MAX else f"{text[:half]} … {text[-half:]}"


def _call_rows(operations: Sequence[Operation]) -> Iterator[Sequence[object]]:
    by_name = defaultdict(list)
    for invocation, completion in calls(operations):
        latency_ms = (completion["time"] - invocation["time"]) / NANOSECONDS * 1000
        by_name[invocation["f"], invocation["client"]].append((completion, latency_ms))
    for name, ended in sorted(by_name.items()):
        outcomes = Counter(completion["type"] for completion, _ in ended)
        errors = Counter(str(completion["error"]) for completion, _ in ended
                         if "error" in completion)
        times = [ms for completion, ms in ended if completion["type"] == "ok"]
        median = f"{statistics.median(times):.1f}\xa0ms" if times else ""
        slowest = f"{max(times):.1f}\xa0ms" if times else ""
        yield (*name, outcomes["ok"], median, slowest, outcomes["fail"], outcomes["info"],
               ", ".join(f"{count} {error}" for error, count in errors.most_common(5)))


def _table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def row(tag: str, cells: Sequence[object]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(str(cell))}</{tag}>' for cell in cells)}</tr>"

    return "\n".join(["<table>", row("th", headings), *(row("td", each) for each in rows),
                      "</table>"])
