"""Applying a blocker's rule to one action of one test."""

import functools
import os
from collections.abc import Callable, Iterable, Sequence
from types import FrameType
from typing import TYPE_CHECKING, Any

from pytest_hermetic._blame import stack
from pytest_hermetic._blame.libraries import Libraries
from pytest_hermetic._blame.tools import passes_through
from pytest_hermetic._guard.watch import Post, Watch
from pytest_hermetic._intercept.board import board
from pytest_hermetic._model.action import Action, Origin
from pytest_hermetic._model.errors import BlockerError, EndlessRetry, HermeticityViolationError
from pytest_hermetic._model.probes import Exemption, Reader
from pytest_hermetic._model.sizes import SIZES, TestSize, smallest
from pytest_hermetic._model.text import displayed, printable
from pytest_hermetic._model.violation import Violation, place_of

if TYPE_CHECKING:
    from pytest_hermetic._guard.blocker import Blocker

__tracebackhide__ = True

Adviser = Callable[[HermeticityViolationError], Iterable[str]]


@functools.lru_cache(1024)
def _exemptions_along(blocker: "type[Blocker]", callers: tuple[str, ...]) -> list[Exemption]:
    return [
        row
        for row in blocker.exemptions
        if not row.within or passes_through(callers, tuple(row.within))
    ]


class Judge:
    """Applies the blockers' rules for one guard."""

    def __init__(self, root: str) -> None:
        self.posts: list[Post] = []
        self.libraries = Libraries()
        self.advisers: Sequence[Adviser] = ()
        self.on_warning: Callable[[str], None] | None = None
        self.outer_import: FrameType | None = stack.innermost_import()
        self._root = os.path.join(root, "")
        self._shown: dict[str, str] = {}

    def consider(
        self,
        watch: Watch,
        post: Post,
        read: Reader,
        args: tuple[Any, ...],
        kwargs: dict[str, Any],
        cover: Violation | None,
    ) -> Violation | None:
        """Return the violation that the call amounts to, or raise it in strict mode."""
        try:
            try:
                action = read(*args, **kwargs)
            except TypeError as error:
                if error.__traceback__ and error.__traceback__.tb_next is None:
                    return None  # the arguments fit no signature: let the target say so
                raise
            if action is None or post.blocker.allows(action, watch.size):
                return None
            violation, refusal = self._charge(watch, post, action, cover)
        except RecursionError:
            return None  # the test is probing the recursion limit, and there is no room to judge
        except Exception as error:
            violation, refusal = None, self.fault(watch, post, error)
        if refusal is not None:
            raise refusal
        return violation

    def _charge(
        self, watch: Watch, post: Post, action: Action, cover: Violation | None
    ) -> tuple[Violation | None, Exception | None]:
        blocker = post.blocker
        trace = stack.trace(self.libraries, watch.file, self.outer_import)
        if trace is None:
            return None, None
        origin = Origin(trace.callers, watch.file, self.libraries.folders)
        for exemption in _exemptions_along(type(blocker), trace.callers):  # type: ignore[arg-type]
            if exemption.when is None or exemption.when(action, origin):
                return None, None
        action = action.refined(origin)
        allowed_in = self._sizes_allowing(post, action)
        if not post.strict:
            if cover is not None:
                watch.record.narrow(cover, allowed_in)
                return cover, None
            if action.ongoing and (earlier := watch.record.explaining(blocker.name, allowed_in)):
                return earlier, None
        return self.convict(
            watch, blocker.name, blocker.error, post.strict, action, allowed_in, trace
        )

    def convict(
        self,
        watch: Watch,
        resource: str,
        error_type: type[HermeticityViolationError],
        strict: bool,
        action: Action,
        allowed_in: Sequence[TestSize],
        trace: stack.Trace | None = None,
    ) -> tuple[Violation, Exception | None]:
        """Record a violation. In strict mode, also abort the action and return the error."""
        if trace is not None and trace.filename:
            location, function = f"{self._show(trace.filename)}:{trace.line}", trace.function
        else:
            location, function = watch.locate(), ""
        violation = watch.record.add(
            resource,
            action,
            allowed_in,
            kind=error_type.kind,
            location=location,
            function=printable(function),
            fixture=watch.fixture,
            phase=watch.phase,
            refused=strict,
        )
        if not strict and (self.on_warning is None or violation["count"] > 1):
            return violation, None
        error = error_type(
            action,
            watch.size,
            watch.nodeid,
            passing_size=smallest(size for size in allowed_in if size.rank > watch.size.rank),
            test_location=watch.locate(),
            source=place_of(violation) if trace is not None else "",
            advisers=self.advisers,
        )
        if strict:
            watch.record.fail(error)
            action.abort()
            if watch.record.is_stuck_on(violation):
                raise EndlessRetry(
                    f"the test keeps retrying what was refused: {violation['detail']}"
                )
            return violation, error
        if self.on_warning is not None:
            self.on_warning(str(error))
        return violation, None

    def look_for_leaks(self, watch: Watch) -> None:
        for post, ledger in watch.ledgers:
            blocker = post.blocker
            try:
                for leak in ledger.leaks() if ledger.originals else ():
                    if not blocker.allows(leak, watch.size):
                        sizes = self._sizes_allowing(post, leak)
                        self.convict(watch, blocker.name, blocker.error, post.strict, leak, sizes)
            except Exception as error:
                self.fault(watch, post, error)

    def fault(self, watch: Watch, post: Post, error: Exception) -> Exception | None:
        """Name a blocker that raised by mistake. In strict mode, return the test's failure."""
        kind = type(post.blocker)
        text = (
            f"The {kind.name} blocker ({kind.__module__}.{kind.__qualname__}) raised "
            f"{type(error).__name__}: {displayed(str(error))}"
        )
        board.notify(text)
        if not post.strict:
            if self.on_warning is not None:
                self.on_warning(text)
            return None
        failure = BlockerError(text)
        failure.__cause__ = error
        watch.record.fail(failure)
        return failure

    def _sizes_allowing(self, post: Post, action: Action) -> list[TestSize]:
        parts = [(post.blocker, action)]
        for other in self.posts if action.server else ():
            if other is not post:
                parts += ((other.blocker, part) for part in other.blocker.implied_by(action))
        sizes = list(SIZES)
        for blocker, part in parts:
            sizes = [size for size in sizes if blocker._permits(part, size)]
        return sizes

    def _show(self, filename: str) -> str:
        if filename not in self._shown:
            relative = filename.removeprefix(self._root)
            self._shown[filename] = printable(relative.replace(os.sep, "/"))
        return self._shown[filename]
