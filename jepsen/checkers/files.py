"""Reads a saved history: operation maps as JSON or EDN, bare or in a list, or Jepsen's old log."""

import json
import re
from pathlib import Path
from typing import Any

from jepsen.harness.workload import Operation

from . import edn
from .history import MalformedHistory

LOG_LINE = re.compile(r"(?:.*? - )?\s*(\d+|:nemesis)\s+:(\w+)\s+:(\S+)\s+(.*)")
SPACE = re.compile(r"\s*")


def load(path: Path) -> list[Operation]:
    """Raises OSError or MalformedHistory."""
    try:
        text = path.read_text(encoding="utf-8-sig")
    except UnicodeDecodeError as error:
        raise MalformedHistory(f"byte {error.start} is not UTF-8") from None
    if path.suffix == ".log":
        forms = _read_log(text)
    elif re.match(r'[\s\[]*\{\s*"', text):
        forms = _read_json(text)
    else:
        forms = edn.read_all(text)
    if len(forms) == 1 and isinstance(forms[0], list):
        forms = forms[0]
    if not forms:
        raise MalformedHistory("it has no operations")
    return forms


def _read_json(text: str) -> list[Any]:
    forms, place, decoder = [], 0, json.JSONDecoder()
    while (space := SPACE.match(text, place)) and space.end() < len(text):
        try:
            form, place = decoder.raw_decode(text, space.end())
        except (ValueError, RecursionError) as error:
            raise MalformedHistory(f"it is not JSON: {error}") from None
        forms.append(form)
    return forms


def _read_log(text: str) -> list[Any]:
    operations = []
    for number, line in enumerate(text.splitlines(), 1):
        if not line.strip():
            continue
        match = LOG_LINE.fullmatch(line)
        if match is None:
            raise MalformedHistory(f"line {number} is not a process, a type, an f and a value")
        process, kind, f, value = match.groups()
        if process == ":nemesis":
            continue
        try:
            [parsed] = edn.read_all(value)
        except ValueError:
            raise MalformedHistory(f"line {number} does not end in one value") from None
        operation = {"process": int(process), "type": kind, "f": f, "value": parsed}
        if (kind, f) == ("fail", "cas"):
            # In this format a compare-and-set fails only for having seen another value.
            operation["error"] = "condition_failed"
        operations.append(operation)
    return operations
