"""Searches for an order of one register's calls that respects real time.

The search goes depth first through the completions, and orders a call only when one of them
forces it to (Lowe's just-in-time linearization). These rules keep it small, and lose no order:

- A call that changes nothing is ordered as soon as the value suits it.
- A write that nobody is waiting to see is not ordered early. It is *covered* once another write is
  ordered during it, since it can have come just before that one, and may then be left out.
- Calls of unknown outcome are spent only when needed; of equal ones, the oldest first. A state
  that differs from one already tried only in having spent more of them is not tried.
- A first pass lets each of those take effect any number of times. It has far fewer states, and a
  history that fails even so has no order.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from .history import Span


@dataclass(eq=False, slots=True)
class Step:
    """What a call says of the register. A "mismatch" saw any value but `expected`."""

    span: Span
    kind: Literal["read", "mismatch", "write", "cas"]
    expected: str | None = None
    written: str | None = None
    bit: int = 0  # its place in a State's sets


class State(NamedTuple):
    place: int  # the completions before this one are ordered
    value: str
    ordered: int  # of the calls under way
    covered: int
    spent: int  # of the calls of unknown outcome


class OutOfBudget(Exception):
    pass


class Search:
    def __init__(self, steps: Sequence[Step], initial: str, budget: int) -> None:
        """`steps` are in the order of their invocations. `budget` bounds the work."""
        self._initial = initial
        self._budget = budget
        self._unknown: dict[tuple[str | None, str | None], list[Step]] = defaultdict(list)
        expected = {step.expected for step in steps}
        for number, step in enumerate(step for step in steps if step.span.type == "info"):
            step.bit = 1 << number
            # Values that no call ever names cannot be told apart.
            written = step.written if step.written in expected else None
            self._unknown[step.expected, written].append(step)
        self._due: list[Step] = []
        self._under_way: list[list[Step]] = []
        self._lay_out([step for step in steps if step.span.type != "info"])

    def _lay_out(self, steps: Sequence[Step]) -> None:
        under_way: list[Step] = []
        taken = begun = 0
        for due in sorted(steps, key=lambda step: step.span.end):
            while begun < len(steps) and steps[begun].span.start < due.span.end:
                steps[begun].bit = ~taken & (taken + 1)
                taken |= steps[begun].bit
                under_way.append(steps[begun])
                begun += 1
            self._due.append(due)
            self._under_way.append(sorted(under_way, key=lambda step: step.span.end))
            under_way.remove(due)
            taken &= ~due.bit

    def first_impossible(self) -> Step | None:
        """A call whose completion no order reaches past; None if there is an order."""
        stuck = self._explore(spend=False)
        return self._explore(spend=True) if stuck is None and self._unknown else stuck

    def _explore(self, spend: bool) -> Step | None:
        tried: dict[tuple[int, str, int], list[State]] = defaultdict(list)
        stack = [iter([State(0, self._initial, 0, 0, 0)])]
        furthest = 0
        while stack:
            state = next(stack[-1], None)
            if state is None:
                stack.pop()
                continue
            state = self._settle(state)
            if state.place == len(self._due):
                return None
            furthest = max(furthest, state.place)
            alike = tried[state.place, state.value, state.ordered]
            self._budget -= 1 + len(alike) // 16
            if self._budget < 0:
                raise OutOfBudget
            if all(other.spent & ~state.spent or state.covered & ~other.covered for other in alike):
                alike.append(state)
                stack.append(self._moves(state, spend))
        return self._due[furthest]

    def _settle(self, state: State) -> State:
        """Goes as far as it can without a choice."""
        place, value, ordered, covered, spent = state
        while place < len(self._due):
            for step in self._under_way[place]:
                if step.written is None and (step.expected == value) == (step.kind == "read"):
                    ordered |= step.bit
            due = self._due[place]
            if not ordered & due.bit:
                break
            place, ordered, covered = place + 1, ordered & ~due.bit, covered & ~due.bit
        return State(place, value, ordered, covered & ~ordered, spent)

    def _moves(self, state: State, spend: bool) -> Iterator[State]:
        place, value, ordered, covered, spent = state
        due = self._due[place]
        waiting = [step for step in self._under_way[place] if not ordered & step.bit]
        writes = sum(step.bit for step in waiting if step.kind == "write")
        unknown = list(self._unspent(spent, due))
        wanted = {step.expected for step in waiting + unknown if step.kind != "mismatch"}
        any_change_helps = any(step.kind == "mismatch" for step in waiting)
        if covered & due.bit:
            yield state._replace(ordered=ordered | due.bit)
        for step in waiting + unknown:
            if step.written is None or (step.kind == "cas" and step.expected != value):
                continue
            now_covered = covered | writes if step.kind == "write" else covered
            changes = step.written != value or now_covered != covered
            helps = changes and (step.written in wanted or any_change_helps)
            if step.span.type != "info":
                if helps or step is due or step.kind == "cas":
                    yield State(place, step.written, ordered | step.bit, now_covered, spent)
            elif helps:
                yield State(place, step.written, ordered, now_covered, spent | step.bit * spend)

    def _unspent(self, spent: int, due: Step) -> Iterator[Step]:
        for equals in self._unknown.values():
            oldest = next((step for step in equals if not spent & step.bit), None)
            if oldest is not None and oldest.span.start < due.span.end:
                yield oldest
