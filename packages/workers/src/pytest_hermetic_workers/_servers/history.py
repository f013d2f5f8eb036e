"""Works out the state that each test must start from: the first, plus what living fixtures made.

Suppose that a module's fixture adds a user, and a session's fixture then adds a product. When the
module ends, the user must go and the product must stay. So each fixture's work is kept as a change
from one state to another, which can be made again without those that came before it.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

K = TypeVar("K")
V = TypeVar("V")
S = TypeVar("S")


class Store(Protocol[S]):
    def read(self) -> S: ...

    def restore(self, state: S) -> None: ...

    def rebase(self, before: S, after: S, onto: S) -> S:
        """Make the change from `before` to `after` on another state."""


class _Change(NamedTuple, Generic[S]):
    owner: object
    before: S
    after: S


class History(Generic[S]):
    def __init__(self, store: Store[S]) -> None:
        self._store = store
        self._first = store.read()
        self._expected = self._first
        self._since = self._first
        self._changes: list[_Change[S]] = []
        self._owners: list[object] = []
        self.dirty = False
        """Whether the store may differ from what the next test expects."""

    def begin(self, owner: object) -> None:
        """What changes from now until `end` is the owner's work, and lasts until `forget`."""
        if self._owners or self.dirty:
            self._note(self._store.read())
        else:
            self._since = self._expected
        self._owners.append(owner)

    def end(self, owner: object) -> None:
        if owner in self._owners:
            try:
                self._note(self._store.read())
            finally:
                self._owners.remove(owner)

    def forget(self, owner: object) -> None:
        self.dirty = True
        kept = [change for change in self._changes if change.owner is not owner]
        if len(kept) < len(self._changes):
            self._changes = []
            self._expected = self._first
            for change in kept:
                self._add(change)

    def restore(self) -> None:
        if self.dirty and not self._owners:
            self._store.restore(self._expected)
            self.dirty = False

    def _note(self, now: S) -> None:
        if self._owners and now != self._since:
            self._add(_Change(self._owners[-1], self._since, now))
        self._since = now

    def _add(self, change: _Change[S]) -> None:
        self._changes.append(change)
        if change.before == self._expected:
            self._expected = change.after
        else:
            self._expected = self._store.rebase(change.before, change.after, self._expected)


def rebased(
    before: dict[K, V],
    after: dict[K, V],
    onto: dict[K, V],
    merge: Callable[[V, V | None, V | None], V] = lambda new, old, base: new,
) -> dict[K, V]:
    result = {key: value for key, value in onto.items() if key in after or key not in before}
    for key, value in after.items():
        if before.get(key) != value:
            result[key] = merge(value, before.get(key), onto.get(key))
    return result
