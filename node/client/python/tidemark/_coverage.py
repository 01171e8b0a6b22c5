"""What a scan or a query has read so far, for a serializable transaction's conflict check."""

from collections.abc import Iterator

from ._codec import Fields, as_stored, present
from ._document import field_of, rank
from ._keys import key_after, key_bytes
from ._reader import Walk
from ._results import Entry


class Coverage:
    """From the walk's start through the last entry that it handed out; and the whole range once
    it has said that there is no more. `field` is the index's, for a query."""

    def __init__(self, walk: Walk, field: str | None) -> None:
        self._whole: Fields = as_stored({name: value for name, value in walk.request.items()
                                         if name != "op"})
        self._reverse = walk.reverse
        self._field = field
        self._started = self._ended = False
        self._position: object = None

    def track(self, entries: Iterator[Entry]) -> Iterator[Entry]:
        try:
            for entry in entries:
                self._started = True
                self._position = (entry.key if self._field is None else
                                  field_of(entry.value, self._field))
                yield entry
        except Exception:
            # Even the failure may have told the caller something about the range.
            self._ended = True
            raise
        self._ended = True

    def reads(self) -> list[Fields]:
        if not self._started and not self._ended:
            return []
        if self._ended or "equals" in self._whole:
            return [self._whole]
        return self._scanned() if self._field is None else self._queried()

    def _scanned(self) -> list[Fields]:
        assert isinstance(self._position, (str, bytes))
        key = key_bytes(self._position)
        bound = {"from": key} if self._reverse else present(to=key_after(key) or None)
        return [{**self._whole, **bound}]

    def _queried(self) -> list[Fields]:
        """A range of values cannot end among the holders of one value, so it takes them all."""
        value = self._position
        if self._reverse:
            return [{**self._whole, "from": value}]
        holders = {"index": self._whole["index"], "equals": value}
        if rank(value) == rank(self._whole.get("from")):
            return [holders]
        return [{**self._whole, "to": value}, holders]
