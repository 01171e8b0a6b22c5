"""Transactions over lists keep their isolation level, judged as Elle judges it.

A transaction's value is a list of ["append", key, element] and ["r", key, elements]. No element is
appended to a key twice, so a read shows who wrote each version of the key, and in what order.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from jepsen.harness.workload import Operation, Verdict

from . import cycles
from .cycles import NO_G0, NO_G1C, NO_G2, NO_G_NONADJACENT, Edge, Rule
from .history import Findings, MalformedHistory, Span, spans_of

READ_COMMITTED = [NO_G0, NO_G1C]
SNAPSHOT = [*READ_COMMITTED, NO_G_NONADJACENT]
SERIALIZABLE = [*SNAPSHOT, NO_G2]
MODELS: dict[str, list[Rule]] = {
    "strict-serializable": SERIALIZABLE + [rule.in_real_time() for rule in SERIALIZABLE],
    "serializable": SERIALIZABLE,
    # Adya's, which differs from serializable only in predicates, and lists have none.
    "repeatable-read": SERIALIZABLE,
    "strong-snapshot-isolation": SNAPSHOT + [rule.in_real_time() for rule in SNAPSHOT],
    "snapshot-isolation": SNAPSHOT,
    "read-committed": READ_COMMITTED,
}


class Read(NamedTuple):
    span: Span
    elements: list[Any]
    foreign: int  # how many of them come before the reader's own appends


@dataclass
class Key:
    name: Any
    writers: dict[Any, Span] = field(default_factory=dict)
    appends: dict[Span, list[Any]] = field(default_factory=lambda: defaultdict(list))
    reads: list[Read] = field(default_factory=list)


def check(history: Sequence[Operation], model: str) -> Verdict:
    findings = Findings()
    return findings.verdict(check_spans(spans_of(history), model, findings))


def check_spans(spans: Sequence[Span], model: str, findings: Findings) -> dict[str, int]:
    """Returns the facts."""
    rules = MODELS[model]
    has_snapshots = NO_G_NONADJACENT in rules
    keys: dict[Any, Key] = {}
    for span in spans:
        _note(span, keys, has_snapshots, findings)
    edges: list[Edge] = []
    for key in keys.values():
        if key.reads and _reads_are_sound(key, findings):
            edges += _dependencies(key)
            if has_snapshots:
                _check_lost_updates(key, findings)
    facts = {"committed": sum(span.ok for span in spans), "dependencies": len(edges)}
    if "realtime" in rules[-1].kinds:
        edges += cycles.real_time_edges([span for span in spans if span.type != "fail"])
    cycles.check(edges, rules, findings)
    findings.require(any(key.reads for key in keys.values()), "read that succeeded")
    return facts


def _steps(span: Span) -> list[Any]:
    steps = span.result if span.ok else span.argument
    if not isinstance(steps, list) or not all(
            isinstance(step, list) and len(step) == 3 and step[0] in ("append", "r")
            for step in steps):
        raise MalformedHistory(f"{span} is not a list of [append key element] and [r key list]")
    return steps


def _note(span: Span, keys: dict[Any, Key], has_snapshots: bool, findings: Findings) -> None:
    first_reads: dict[Any, list[Any]] = {}
    for action, name, value in _steps(span):
        key = keys.get(name) or keys.setdefault(name, Key(name))
        if action == "append":
            if value in key.writers:
                raise MalformedHistory(f"{span} appends {value} to {name}, as "
                                       f"{key.writers[value]} did; elements must be unique")
            key.writers[value] = span
            key.appends[span].append(value)
        elif span.ok:
            elements, own = value or [], key.appends.get(span, [])
            foreign = elements[:len(elements) - len(own)]
            if foreign + own != elements:
                findings.add("internal", f"{span} appended {own} to {name}, then read {elements}",
                             span)
                continue
            if has_snapshots and first_reads.setdefault(name, foreign) != foreign:
                findings.add("internal", f"{span} saw {name} change from {first_reads[name]} to "
                             f"{foreign}", span)
            key.reads.append(Read(span, elements, len(foreign)))


def _longest(key: Key) -> Read:
    return max(key.reads, key=lambda read: len(read.elements))


def _reads_are_sound(key: Key, findings: Findings) -> bool:
    """Whether they give one order of committed versions, from which dependencies follow."""
    longest = _longest(key)
    sound = _elements_are_sound(key, longest, findings)
    for read in key.reads:
        if read.elements != longest.elements[:len(read.elements)]:
            _elements_are_sound(key, read, findings)
            one, other = next(pair for pair in zip(read.elements, longest.elements)
                              if pair[0] != pair[1])
            findings.add("incompatible-order", f"in {key.name}, {read.span} read {one} at the "
                         f"place where {longest.span} read {other}", read.span, longest.span)
            sound = False
        elif sound:
            _check_last_writer(key, read, findings)
    return sound


def _elements_are_sound(key: Key, read: Read, findings: Findings) -> bool:
    seen: dict[Span, list[Any]] = defaultdict(list)
    for element in read.elements:
        writer = key.writers.get(element)
        if writer is None:
            kind, problem = "garbage-read", "which nobody appended"
        elif writer.type == "fail":
            kind, problem = "G1a", f"though {writer} failed to append it"
        elif element in seen[writer]:
            kind, problem = "duplicate-elements", "twice"
        elif element != key.appends[writer][len(seen[writer])]:
            kind, problem = "torn-append", f"though {writer} appended {key.appends[writer]}"
        else:
            seen[writer].append(element)
            continue
        findings.add(kind, f"{read.span} read {key.name} as {read.elements}: it has {element}, "
                     f"{problem}", writer, read.span)
        return False
    return True


def _check_last_writer(key: Key, read: Read, findings: Findings) -> None:
    foreign = read.elements[:read.foreign]
    writers = {key.writers[element] for element in foreign}
    if read.span in writers:
        findings.add("internal", f"{read.span} read {key.name} as {foreign}, which has what it "
                     "appended only later", read.span)
    elif sum(len(key.appends[writer]) for writer in writers) > len(foreign):
        writer = next(key.writers[element] for element in foreign
                      if key.appends[key.writers[element]][-1] not in foreign)
        findings.add("G1b", f"{read.span} read {key.name} as {foreign}, with only a part of the "
                     f"{key.appends[writer]} that {writer} appended", writer, read.span)


def _dependencies(key: Key) -> Iterator[Edge]:
    order = _longest(key).elements
    # What committed and was never read comes after all that was, in an unknown order.
    unread = [element for element, writer in key.writers.items()
              if writer.ok and element not in order]

    def following(length: int) -> list[Any]:
        return order[length:length + 1] or unread

    for length, element in enumerate(order, 1):
        for later in following(length):
            yield Edge(key.writers[element], key.writers[later], "ww",
                       f"appended {element} to {key.name} before the next appended {later}")
    for read in key.reads:
        if read.foreign:
            element = order[read.foreign - 1]
            yield Edge(key.writers[element], read.span, "wr",
                       f"appended {element} to {key.name}, which the next read")
        for later in following(read.foreign):
            yield Edge(read.span, key.writers[later], "rw",
                       f"read {key.name} without the {later} that the next appended")


def _check_lost_updates(key: Key, findings: Findings) -> None:
    """If neither append is ever read, the cycle looks like write skew, which snapshots allow."""
    updaters: dict[int, Span] = {}
    for read in key.reads:
        if read.span in key.appends:
            first = updaters.setdefault(read.foreign, read.span)
            if first is not read.span:
                findings.add("lost-update", f"{first} and {read.span} both read {key.name} as "
                             f"{read.elements[:read.foreign]} and appended to it", first, read.span)
