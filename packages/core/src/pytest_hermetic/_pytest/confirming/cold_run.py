"""A process that confirms: it runs each test in strict mode, at its suggested size.

A pass counts only if nothing before it in its process can have filled a cache: no violation, whose
error the code may have swallowed, no wider fixture that used a resource and that the test lacks,
and no hook or import that did what a test was charged for in the first run. Session fixtures are
set up once and then forked from, which makes a cold start cheap.
"""

import atexit
import contextlib
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import pytest

from pytest_hermetic._confirm.beyond_undoing import REFUSAL
from pytest_hermetic._confirm.findings import Findings
from pytest_hermetic._confirm.forks import can_fork, in_a_fork
from pytest_hermetic._model.sizes import TestSize
from pytest_hermetic._model.timing import WallTimer
from pytest_hermetic._pytest.private_names import gone_for_confirming
from pytest_hermetic._pytest.running.outcomes import PAYLOAD
from pytest_hermetic._pytest.running.phases import Stopped
from pytest_hermetic._pytest.running.wider_fixtures import WiderFixtures, declared
from pytest_hermetic._pytest.sizes.sizing import Sizing
from pytest_hermetic._rule.errors import HermeticityViolationError
from pytest_hermetic._violation.violation import source_of

Items = Sequence[pytest.Item]

# Through these, plugins learn of results.
_REPORTING = (
    "pytest_runtest_logstart pytest_runtest_logreport pytest_runtest_logfinish "
    "pytest_exception_interact pytest_warning_recorded pytest_terminal_summary"
)
_FORK = 0.01
"""About the seconds that one costs."""


class ColdRun:
    def __init__(
        self,
        session: pytest.Session,
        folder: Path,
        sizing: Sizing,
        wider: WiderFixtures,
        journal: int,
    ) -> None:
        self._session, self._sizing, self._wider = session, sizing, wider
        self._found = Findings(folder)
        self._descriptors = journal, self._found.file.fileno()
        self._declared: Callable[[pytest.Item], dict[str, Any]] = cache(declared)
        self._charged = set(self._found.plan["charged"])
        self._uncharged: set[str] = set()
        """Those of them that a hook, an import or a wider teardown has done in this process."""
        self._reports: list[pytest.TestReport] = []
        self._held: set[str] = set()
        """The session fixtures that this process, or one that it is a fork of, has set up ahead."""
        self._inherited: set[str] = set()
        self._only_fixtures = False
        self._is_fork = not hasattr(session.config, "workerinput")
        self._only_to_look = False

    def refuse_all_changes(self) -> None:
        """For the later copy, which was made in the midst of a test's set-up."""
        for node in self._session._setupstate.stack:
            if isinstance(node, pytest.Item) and hasattr(node, "_request"):
                vars(node)["_request"] = False  # pytest makes a new one.
        self._disown()
        self._tear_down(self._session)
        self._only_to_look = True
        atexit._run_exitfuncs = atexit._clear

    def run(self, may_fork: bool) -> None:
        if gone := gone_for_confirming(self._session):
            raise pytest.UsageError(f"this version of pytest or Python has no {gone[0]}")
        manager = self._session.config.pluginmanager
        others = manager.get_plugins()
        manager.register(self)
        for name in _REPORTING.split():
            setattr(manager.hook, name, manager.subset_hook_caller(name, others))
        if capture := manager.get_plugin("capturemanager"):
            capture.resume_global_capture()  # For good: switching costs a sixth of a quick test.
            capture.resume_global_capture = capture.suspend_global_capture = lambda in_=False: None
            capture.read_global_capture = lambda: ("", "")
        items = {item.nodeid: item for item in self._session.items}
        for nodeid in self._found.waiting.keys() - items.keys():
            self._found.add("given up", nodeid, ("missing", ""))
        # Backwards, so that no test can lean on another both here and in the first run.
        chosen = [items[nodeid] for nodeid in reversed(items) if nodeid in self._found.waiting]
        # A fixture that a test lacks may patch away what it would do, so those with fewer go first.
        files = {path: n for n, path in enumerate(dict.fromkeys(item.path for item in chosen))}
        chosen.sort(key=lambda e: (len(self._of_session(e)), files[e.path], len(self._declared(e))))
        chosen.sort(key=lambda item: (len(known := self._planned(item)), sorted(known)))
        try:
            with self._watched():
                self._with_fixtures(chosen, may_fork and can_fork())
        finally:
            if not self._is_fork:  # It goes on to the hooks at the end of a run.
                self._wider.watch_project_until_exit()

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        self._reports.append(report)

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_call(self) -> None:
        if self._only_fixtures:
            raise Stopped

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item, call: pytest.CallInfo[None]
    ) -> pytest.TestReport | None:
        """Save pytest reading the traceback of each test that is stopped."""
        if call.excinfo and call.excinfo.type is Stopped and call.when != "collect":
            return pytest.TestReport(
                item.nodeid, item.location, {}, "skipped", ("", 0, ""), call.when
            )
        return None

    def _with_fixtures(self, items: Items, may_fork: bool) -> None:
        """Set up the session fixtures that all of these share, and run the tests in forks."""
        try:
            if may_fork and len(items := self._left(items)) > 1:
                is_ready = self._set_up_ahead(items)
                # A fork lacks the other threads and may hang, so then it is the last resort.
                is_repeated = self._held & self._found.spent(times=2)
                if is_ready and (threading.active_count() == 1 or is_repeated):
                    self._in_forks(items)
            self._run(self._left(items), math.inf)
        finally:
            self._tear_down(None)

    def _set_up_ahead(self, items: Items) -> bool:
        first, of_session = items[0], self._of_session(items[0])
        shared = set(of_session).intersection(*map(self._of_session, items)) - self._held
        if not shared:
            return True
        function: Any = first
        names, self._only_fixtures = function.fixturenames, True
        function.fixturenames = [name for name in names if name in map(of_session.get, shared)]
        try:
            self._protocol(first, items[1], True)
        finally:
            function.fixturenames, self._only_fixtures = names, False
        self._found.add("ended", first.nodeid)
        self._tear_down(self._session)
        self._held |= shared
        self._uncharged |= self._take_uncharged(first)
        has_failed = any(report.failed for report in self._reports)
        return not (self._wider.refused or self._uncharged or has_failed)

    def _in_forks(self, items: Items) -> None:
        """Tests that share a further session fixture go together, those of the slowest first."""
        fixtures, depth = self._found.plan["fixtures"], len(self._held) + 1
        further = {name for item in items for name in self._of_session(item)} - self._held
        seconds = {name: 0.0 for name in further if name.endswith("[]")}  # without a parameter
        seconds |= {name: fixtures[name]["seconds"] for name in further & fixtures.keys()}
        for name in sorted(seconds, key=lambda each: (-seconds[each], each)):
            some = [item for item in items if name in self._of_session(item)]
            items = [item for item in items if name not in self._of_session(item)]
            while (some := self._left(some, depth)) and self._fork(self._with_fixtures, some, True):
                pass
        for group in self._by_own_fixtures(items):
            while (group := self._left(group, depth)) and self._fork(self._run, group, _FORK):
                pass

    def _by_own_fixtures(self, items: Items) -> tuple[Items, Items]:
        """Any fixture may fill a cache from memory, so the tests that add none go apart."""
        names = {item: _fixture_names(item) for item in items}
        shared = set.intersection(*names.values()) if names else set()
        bare = {e for e in items if names[e] == shared and self._held.issuperset(self._planned(e))}
        return [e for e in items if e in bare], [e for e in items if e not in bare]

    def _fork(self, work: Callable[..., None], *args: object) -> bool:
        """Return whether it has found anything."""
        before, in_fork = self._found.count, partial(self._as_fork, partial(work, *args))
        if not in_a_fork(in_fork, self._descriptors):
            raise ForkDied
        self._found.read()
        return self._found.count > before

    def _as_fork(self, work: Callable[[], None]) -> None:
        self._inherited, self._is_fork = set(self._held), True
        self._disown()
        with self._watched():
            try:
                work()
            finally:
                self._tear_down(None)

    @contextlib.contextmanager
    def _watched(self) -> Iterator[None]:
        """Exit handlers run in reverse, so two enclose those that fixtures and tests register."""
        vars(self._session.config)["add_cleanup"] = atexit.register
        at_exit = self._wider.watch_everything(self._only_to_look)
        atexit.register(at_exit.__exit__, None, None, None)
        try:
            with self._wider.watch_everything(self._only_to_look):
                yield
        finally:
            atexit.register(at_exit.__enter__)
            if self._is_fork:  # Further out, they would pass for this plugin's own work.
                atexit._run_exitfuncs()

    def _disown(self) -> None:
        """What has been set up so far is the parent's to tear down."""
        self._wider.disown()
        for finalizers, *_ in self._session._setupstate.stack.values():
            finalizers.clear()

    def _run(self, items: Items, restart: float) -> None:
        """After a violation, go on finding others for as long as that is cheaper than a restart."""
        found, now = self._found, WallTimer().now
        is_cold, credit, has_run = True, 0.0, False
        for item, following in pairwise([*items, None]):
            assert item is not None
            if (not is_cold and item.nodeid in found.warm) or (
                has_run and item.nodeid in found.alone
            ):
                continue
            seconds = found.plan["tests"][item.nodeid]["seconds"]
            if found.is_stopped:
                break
            if not is_cold and seconds > credit:
                continue
            if not self._wider.exceeding(self._size(item)) <= self._own(item):
                continue
            self._tear_down(item)
            self._uncharged |= self._take_uncharged(item)
            self._sizing.assign(item, self._size(item))
            began = now()
            self._protocol(item, following, is_cold)
            took = now() - began
            latest = self._take_uncharged(item)
            if has_run and not self._uncharged <= latest:  # What is done again fills no cache.
                is_cold = False
            self._uncharged |= latest
            may_retry = has_run and restart < math.inf
            if not has_run:
                restart, has_run = restart + max(took - seconds, 0), True
            if self._judge(item, is_cold, may_retry):
                is_cold, credit = False, restart
            elif not is_cold and (credit := credit - took) < 0:
                break
        if own := self._wider.of_session() - self._inherited:
            for name in own & {name for e in self._left(items, 0) for name in self._planned(e)}:
                found.add("set up in vain", name)

    def _take_uncharged(self, item: pytest.Item) -> set[str]:
        """Return what has just been let through, and was a test's doing in the first run."""
        beyond = (e for e in self._wider.take_allowed() if self._size(item) not in e["allowed_in"])
        return self._charged.intersection(text for each in beyond for text in each["examples"])

    def _judge(self, item: pytest.Item, is_cold: bool, may_retry: bool) -> bool:
        """Return whether the test was refused anything."""
        found, nodeid = self._found, item.nodeid
        payloads = (getattr(report, PAYLOAD, {}) for report in self._reports)
        violations = [each for payload in payloads for each in payload.get("violations", ())]
        xfails = found.plan["tests"][nodeid]["xfails"]
        wrong = [each for each in self._reports if _is_wrong(each, xfails)]
        of_data = [each for each in violations if self._size(item) in each["allowed_in"]]
        of_fixtures = self._wider.take_refused(self._own(item))
        if of_data or of_fixtures:
            kind, first = ("own data", of_data[0]) if of_data else ("cold data", of_fixtures[0])
            kind = "allowed" if TestSize.SMALL in first["allowed_in"] else kind
            found.add("given up", nodeid, (kind, source_of(first)))
        elif violations:
            found.add("refused", nodeid, violations)
        elif wrong and REFUSAL in (why := _why(wrong[0])):
            found.add("given up", nodeid, ("cold data", why.partition(": ")[2]))
        elif not is_cold:
            found.add("warm", nodeid)
        elif not wrong and any(each.when == "call" or each.skipped for each in self._reports):
            found.add("passed", nodeid)
        elif may_retry:
            found.add("disturbed", nodeid)
        elif self._inherited or (self._is_fork and wrong and not _is_own_doing(wrong[0])):
            found.add("too deep", nodeid, self._depth())
        else:
            kind = "skipped" if wrong and wrong[0].skipped else "failed"
            kind = "fixture" if wrong and wrong[0].failed and wrong[0].when != "call" else kind
            found.add("given up", nodeid, (kind, _why(wrong[0]) if wrong else ""))
        return bool(violations or of_fixtures)

    def _protocol(self, item: pytest.Item, following: pytest.Item | None, is_cold: bool) -> None:
        self._reports = []
        self._found.add("began", item.nodeid, is_cold)
        with contextlib.suppress(HermeticityViolationError):  # A hook was refused something.
            item.ihook.pytest_runtest_protocol(item=item, nextitem=following)
        self._wider.note_refused()

    def _tear_down(self, keeping: Any) -> None:
        errors = Exception, pytest.fail.Exception, Stopped, BaseExceptionGroup
        with contextlib.suppress(*errors):
            self._session._setupstate.teardown_exact(keeping)

    def _left(self, items: Items, depth: int | None = None) -> list[pytest.Item]:
        """Return those that a process of that depth, or else this one, could settle."""
        found, spent = self._found, self._found.spent() - self._held
        depth = self._depth() if depth is None else depth
        left = [item for item in items if item.nodeid in found.waiting and not found.is_stopped]
        if found.too_deep or spent:
            left = [e for e in left if found.too_deep.get(e.nodeid, math.inf) > depth]
            left = [e for e in left if spent.isdisjoint(self._planned(e))]
        # What a medium test may do could fill a cache for a small one.
        return sorted(left, key=lambda e: self._size(e).rank) if found.has_medium else left

    def _depth(self) -> int:
        """Count what has lost its connections to a fork: each fixture, and the imports."""
        return len(self._inherited) + self._is_fork

    def _size(self, item: pytest.Item) -> TestSize:
        return TestSize(self._found.plan["tests"][item.nodeid]["suggestion"]["size"] or "")

    def _planned(self, item: pytest.Item) -> list[str]:
        return self._found.plan["tests"][item.nodeid]["fixtures"]

    def _own(self, item: pytest.Item) -> set[str]:
        return {*self._planned(item), *self._declared(item)}

    def _of_session(self, item: pytest.Item) -> dict[str, str]:
        return {k: v.argname for k, v in self._declared(item).items() if v.scope == "session"}


class ForkDied(Exception):
    """The first process goes on without forks."""


def _fixture_names(item: pytest.Item) -> set[str]:
    """unittest's `setUp` is one too."""
    given = getattr(getattr(item, "callspec", None), "params", {})
    own = {"setUp"} if hasattr(getattr(item, "cls", None), "setUp") else set()
    return own.union(getattr(item, "fixturenames", ())).difference(given, ["request"])


def _is_wrong(report: pytest.TestReport, xfails: bool) -> bool:
    if hasattr(report, "context"):  # A subtest may skip.
        return report.failed
    return report.failed or (report.skipped and not (xfails and hasattr(report, "wasxfail")))


def _is_own_doing(report: pytest.TestReport) -> bool:
    """Whether the test would hardly do better with the connections that its imports made."""
    is_assertion = report.when == "call" and _why(report).startswith(("assert", "AssertionError"))
    return report.skipped or is_assertion


def _why(report: pytest.TestReport) -> str:
    if isinstance(report.longrepr, tuple):
        return report.longrepr[2].removeprefix("Skipped: ")
    crash = getattr(report.longrepr, "reprcrash", None)
    return (crash.message if crash else report.longreprtext).strip().partition("\n")[0]
