"""The names in the node's table of operations."""

from cluster import ROOT

_ROWS = (ROOT / "node/api/operations.c").read_text().split("{{")[1:]

PUBLIC = [row.split('"')[1] for row in _ROWS if ".internal = true" not in row]
INTERNAL = [row.split('"')[1] for row in _ROWS if ".internal = true" in row]
