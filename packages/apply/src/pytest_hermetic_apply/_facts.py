"""Under xdist, the workers collect the tests but the controller edits the files.

So what collection showed of each test is kept in these plain values, which can be pickled.
"""

import hashlib
from dataclasses import dataclass, field
from typing import NamedTuple

from pytest_hermetic import TestSize

BY_PATH = "sizes"
BY_MARKER = "sizes_by_marker"
BY_FIXTURE = "sizes_by_fixture"
TABLES = BY_PATH, BY_MARKER, BY_FIXTURE

Name = tuple[str, str]
"""One of those settings, and a key of it."""


class Address(NamedTuple):
    """The name under which a file defines something."""

    path: str
    qualname: tuple[str, ...]
    #: Lines known to lie inside the definition, which tell two definitions of one name apart.
    lines: frozenset[int]


class Code(NamedTuple):
    """The ``def`` statement that a function was compiled from."""

    path: str
    line: int
    name: str


class FunctionFacts(NamedTuple):
    address: Address | None
    #: Built by a call, so that no module holds it under its own name.
    generated: bool
    #: A mark called on a lambda or a partial takes it for an argument, and marks nothing.
    markable: bool
    #: The function and all that it wraps, outermost first. Marks travel outwards along this chain.
    codes: tuple[Code, ...]
    identities: tuple[int, ...]


class ClassFacts(NamedTuple):
    address: Address | None
    bases: tuple[Address, ...]


class ModuleFacts(NamedTuple):
    path: str
    #: Whether ``pytestmark`` is a list; None when the module has none.
    marks_are_list: bool | None


Subject = FunctionFacts | ClassFacts | ModuleFacts | None


class Level(NamedTuple):
    """A test takes its size from its parameter, function, class or module. Each is one level."""

    sizes: frozenset[TestSize]
    subject: Subject
    of_parameter: bool = False


class Collected(NamedTuple):
    nodeid: str
    #: The node id without parameters.
    name: str
    path: str
    #: Nearest first.
    levels: tuple[Level, ...]
    #: What the settings give it, by a marker, a fixture or its path.
    setting_size: TestSize | None = None
    is_sized_by_name: bool = False
    #: Its folders, markers and fixtures, by which a setting could size it.
    names: frozenset[Name] = frozenset()

    @property
    def has_own_size(self) -> bool:
        """Whether it has a size marker that no setting gave it."""
        return any(level.sizes for level in self.levels)


@dataclass
class Survey:
    #: Every test of the modules that were collected, whether it was selected or not.
    tests: list[Collected] = field(default_factory=list)
    #: Test modules that were imported and collected, spelled as pytest found them.
    modules: set[str] = field(default_factory=set)
    #: What each file held when it was collected, by its real path.
    digests: dict[str, str] = field(default_factory=dict)


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
