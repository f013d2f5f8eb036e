"""The errors that a violation raises, and the layout of their message.

An error must say how to mend the test. A blocker's subclass gives only the name of its resource and
its remedies. The message is laid out here, so that every blocker's reads alike.
"""

import sys
from collections.abc import Callable, Iterable, Sequence
from inspect import get_annotations
from typing import Any, ClassVar, Self

from pytest_hermetic._action import Action
from pytest_hermetic._loading import Lazily
from pytest_hermetic._model.secrets import mask_secrets
from pytest_hermetic._model.sizes import TestSize
from pytest_hermetic._model.text import displayed, printable

BY_MARKER = "Mark the test @pytest.mark.{size}"
"""How most tests are given a size."""


def offer(size: str, how_to_size: str = BY_MARKER) -> str:
    return f"{how_to_size.replace('{size}', size)}, the smallest size that allows this."


class HermeticityViolationError(Exception):
    """A test did something that its size does not allow.

    It is not an `OSError`, which clients would retry. Each attribute that a subclass annotates
    without a value is copied from the action, with secrets masked.
    """

    kind: ClassVar[str] = "a forbidden resource"
    """What was used, for the message: "network access"."""
    remedies: ClassVar[Sequence[str]] = ()
    """Ways to mend the test. The offer of a bigger size is added after them."""
    remedies_outside_tests: ClassVar[Sequence[str]] = ()
    """Ways to mend an action that no test is charged for."""
    documentation: ClassVar[str] = ""
    """Where to read more."""

    test_size: TestSize
    test_nodeid: str
    remediation: list[str]

    def __init_subclass__(cls) -> None:
        # Tracebacks and pickles should name the package that exports it, not a private module.
        package = cls.__module__.partition(".")[0]
        if cls.__name__ in getattr(sys.modules.get(package), "__all__", ()):
            cls.__module__ = package

    def __init__(
        self,
        action: Action,
        test_size: TestSize,
        test_nodeid: str = "",
        *,
        passing_size: TestSize | None = None,
        test_location: str = "",
        source: str = "",
        advisers: Iterable[Callable[[Self], Iterable[str]]] = (),
    ) -> None:
        super().__init__()
        for name in self._copied_names():
            setattr(self, name, masked(getattr(action, name)))
        self.test_size = test_size
        self.test_nodeid = test_nodeid
        self.remediation = list(self.remedies_for(action))
        for adviser in advisers:
            self.remediation += adviser(self)
        if passing_size is not None:
            self.remediation.append(offer(passing_size))
        article = "an" if test_size is TestSize.XLARGE else "a"
        verb = "tried to " if action.attempted else ""
        lines = [f"{article} {test_size} test {verb}{displayed(str(action))}"]
        if test_nodeid:
            where = f" ({test_location})" if test_location else ""
            lines.append(f"  Test:      {printable(test_nodeid + where)}")
        lines.append(f"  Category:  {test_size.name}")
        lines.append(f"  Violation: {self.kind}" + (f", from {source}" if source else ""))
        self.args = (_message(self, lines),)

    def remedies_for(self, action: Any) -> Sequence[str]:
        """Return the remedies that fit this action. By default, all of `remedies`."""
        return self.remedies

    def __reduce__(self) -> tuple[Any, ...]:
        Lazily.before_pickling()
        return _revived, (type(self), self.args), self.__dict__

    @classmethod
    def _copied_names(cls) -> list[str]:
        subclasses = cls.__mro__[: cls.__mro__.index(HermeticityViolationError)]
        names = (name for each in subclasses for name in get_annotations(each))
        return [name for name in names if not hasattr(cls, name)]


def reword_offer(error: HermeticityViolationError, size: str, how_to_size: str) -> None:
    """Change the offer of a marker, for a test that cannot take one, such as a doctest."""
    old = offer(size)
    new = offer(size, how_to_size)
    error.remediation = [new if each == old else each for each in error.remediation]
    error.args = (str(error).replace(old, new),)


def reword_as_unsized(error: HermeticityViolationError) -> None:
    """Take the size out of the message, for an unsized test that was judged as xlarge."""
    size = error.test_size
    text = str(error).replace(f"  Category:  {size.name}\n", "", 1)
    error.args = ("an unsized test" + text.partition(f" {size} test")[2],)


def error_of_the_run(
    cls: type[HermeticityViolationError],
    action: Action,
    nodeid: str,
    origin: str,
    remedies: Sequence[str],
) -> HermeticityViolationError:
    """Make the error for an action that no test is charged for. The run counts as a medium test."""
    error = cls(action, TestSize.MEDIUM, nodeid)
    error.remediation = list(remedies)
    lines = [
        f"outside tests, the run tried to {displayed(str(action))}",
        f"  Violation: {error.kind}, from {origin}",
    ]
    error.args = (_message(error, lines),)
    return error


def _message(error: HermeticityViolationError, opening: list[str]) -> str:
    lines = opening.copy()
    if error.remediation:
        lines.append("  Options:")
        lines += (f"    {number}. {text}" for number, text in enumerate(error.remediation, 1))
    if error.documentation:
        lines.append(f"  Documentation: {error.documentation}")
    return "\n".join(lines)


def masked(value: object) -> object:
    """Mask the secrets in a field of an action, if it is text or a list of words."""
    if type(value) is str:
        return mask_secrets(value)
    if type(value) is tuple and all(type(word) is str for word in value):
        return mask_secrets(value)
    return value


def _revived(cls: type[BaseException], args: tuple[object, ...]) -> BaseException:
    return cls.__new__(cls, *args)


class EndlessRetry(BaseException):
    """Gets out of a loop that would catch a violation and try again for ever."""


class BlockerError(RuntimeError):
    """A blocker has a bug, so strict mode cannot vouch for the test."""


class HermeticityWarning(UserWarning):
    """Stands for an offending test in pytest's warnings summary."""
