"""Reads EDN, Clojure's notation, as JSON's types: a keyword or symbol becomes a string, any
sequence or set a list, and a tagged value the value. Debian has no library for it."""

import json
import re
from collections.abc import Iterator
from typing import Any

from .history import MalformedHistory

TOKEN = re.compile(r'''[\s,]+ | ;[^\n]* |
    ( "(?:[^"\\]|\\.)*" | \#[{_] | [][(){}] | \\.\w* | [^\s,;"()\[\]{}]+ | . )''', re.X | re.S)
INTEGER = re.compile(r"[-+]?\d+N?")
DECIMAL = re.compile(r"[-+]?\d+(\.\d*)?([eE][-+]?\d+)?M?")
CLOSERS = {"(": ")", "[": "]", "{": "}", "#{": "}"}
CONSTANTS = {"nil": None, "true": True, "false": False}
DEPTH_MAX = 100

Tokens = Iterator[re.Match[str]]


def read_all(text: str) -> list[Any]:
    return _forms((token for token in TOKEN.finditer(text) if token[1]), None, 0)


def _malformed(token: re.Match[str], problem: str) -> MalformedHistory:
    line = token.string.count("\n", 0, token.start()) + 1
    return MalformedHistory(f"line {line}: {token[1][:20]!r} {problem}")


def _forms(tokens: Tokens, opener: re.Match[str] | None, depth: int) -> list[Any]:
    forms: list[Any] = []
    discards = 0
    for token in tokens:
        text = token[1]
        if opener is not None and text == CLOSERS[opener[1]]:
            return forms
        if text == "#_":
            discards += 1
        elif text in CLOSERS or not re.match("#[^#]", text):
            form = _collection(tokens, token, depth + 1) if text in CLOSERS else _atom(token)
            if discards:
                discards -= 1
            else:
                forms.append(form)
    if opener is not None:
        raise _malformed(opener, "is never closed")
    return forms


def _collection(tokens: Tokens, opener: re.Match[str], depth: int) -> Any:
    if depth > DEPTH_MAX:
        raise _malformed(opener, f"nests deeper than {DEPTH_MAX}")
    forms = _forms(tokens, opener, depth)
    if opener[1] != "{":
        return forms
    if len(forms) % 2:
        raise _malformed(opener, "opens a map with a key that has no value")
    return {str(key): value for key, value in zip(forms[::2], forms[1::2])}


def _atom(token: re.Match[str]) -> Any:
    text = token[1]
    if text in CLOSERS.values():
        raise _malformed(token, "closes nothing")
    if text[0] == '"':
        try:
            return json.loads(text, strict=False)
        except ValueError:
            raise _malformed(token, "is not a whole string") from None
    if INTEGER.fullmatch(text):
        return int(text.rstrip("N"))
    if DECIMAL.fullmatch(text):
        return float(text.rstrip("M"))
    return CONSTANTS.get(text, text.removeprefix(":"))
