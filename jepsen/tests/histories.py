"""Writes histories for the checkers' tests."""

import itertools

SAME = object()


class History(list):
    """Each entry comes a millisecond after the one before."""

    def __init__(self):
        super().__init__()
        self._processes = itertools.count()
        self._time_ms = 0

    def wait(self, milliseconds):
        self._time_ms += milliseconds

    def _add(self, **operation):
        self._time_ms += 1
        self.append({"index": len(self), "time": self._time_ms * 1_000_000, **operation})
        return self[-1]

    def begin(self, f, value=None):
        return self._add(process=next(self._processes), type="invoke", f=f, value=value)

    def end(self, begun, result=SAME, type="ok", **details):
        value = begun["value"] if result is SAME else result
        return self._add(process=begun["process"], type=type, f=begun["f"], value=value, **details)

    def call(self, f, value=None, result=SAME, type="ok", **details):
        return self.end(self.begin(f, value), result, type, **details)

    def audit(self, *receipts, view=100):
        """Each receipt is (id, commit), or (id, commit, count)."""
        rows = [[number, *(count or [1]), commit] for number, commit, *count in receipts]
        return self.call("audit", result={"view": view, "receipts": rows})


def kinds(verdict):
    """The empty set only for a valid history."""
    found = {anomaly.kind for anomaly in verdict.anomalies}
    return found or ({"undecided"} if verdict.undecided else set())
