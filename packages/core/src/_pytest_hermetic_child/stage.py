"""The first stage: the small watcher that each Python child of a test starts with.

Loading the whole guard takes a child about 80 ms, and most children do nothing that a rule forbids.
So the first stage reads from the test's link which audit events, calls and imports could matter. It
loads the guard only when one of them comes.
"""

import os
import sys
from _frozen_importlib_external import SourceFileLoader

from _pytest_hermetic_child.disguise import homes, stand_in
from _pytest_hermetic_child.frames import own_frames_dropped
from _pytest_hermetic_child.imports import ImportHook
from _pytest_hermetic_child.launching import LAUNCHER, VARIABLE, Interception, running_stage
from _pytest_hermetic_child.link import LinkFile
from _pytest_hermetic_child.loading import OWN, Loader
from _pytest_hermetic_child.starts import TARGETS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable
    from types import ModuleType
    from typing import Any

__tracebackhide__ = True

_GUARD = "pytest_hermetic._children.inside"
_MOST_FAILURES = 3


def start(*, has_pth: bool = True) -> "FirstStage":
    """Return the first stage, which is made only once. Python may read a .pth file twice."""
    stage: FirstStage = running_stage() or FirstStage(has_pth)
    if "pytest_hermetic" not in sys.modules:
        names = [name for name in tuple(sys.modules) if name.startswith(OWN[1])]
        stage.loader.hide(names)
    return stage


class FirstStage(ImportHook):
    def __init__(self, has_pth: bool) -> None:
        super().__init__()
        self.launcher = LAUNCHER
        self.loader = Loader()
        self._filters: dict[str, dict[str, Callable[..., object]]] = {}
        """For each audit event and target, by module: whether a call needs the guard."""
        self._libraries: set[str] = set()
        self._targets: dict[str, list[str]] = {}
        self._guard: Any = None
        self._is_busy = False
        self._failures = 0
        self._guarded = ""
        """The link that the guard has been given."""
        value = os.environ.get(VARIABLE, "\t")
        getattr(os.environ, "_data", {}).pop(os.environ.encodekey(VARIABLE), None)
        fields = value.split("\t")[2:]
        self._inherited = [Interception(*fields[n : n + 3]) for n in range(0, len(fields) - 2, 3)]
        self._intercepted = {name for each in fields[::3] for name in ("subprocess", *each.split())}
        if "pytest_hermetic._children.launching" not in sys.modules:  # a fork of the run has it
            LAUNCHER.interceptions.update({each.arguments[1]: each for each in self._inherited})
            LAUNCHER.has_pth = has_pth
            self._wrap_all(TARGETS)
        sys.meta_path.insert(0, self)
        self.follow(value)

    def follow(self, value: str) -> None:
        """From now on, this process works for the test whose link is in the value."""
        link, packages, *_ = f"{value}\t".split("\t")
        for path in filter(None, packages.split(os.pathsep)):
            LAUNCHER.packages.add(path)
            folder, name = os.path.split(path)
            self.loader.folders[name] = folder
        if link != LAUNCHER.link:
            LAUNCHER.link = link
            LAUNCHER.settle()
            if self._guard is not None or self._watch(link):
                self._load_guard()

    def load_interceptions(self) -> None:
        """Put in force the interceptions that this process has inherited, or else raise."""
        with self.loader.alone:
            for each in tuple(self._inherited):
                self._loaded_guard().intercept(*each.arguments)
                self._inherited.remove(each)

    def _watch(self, link: str) -> bool:
        """Watch for what the link's first line lists. Return whether to load the guard now."""
        try:
            lists = LinkFile(link).new_lines()[0].split('"')[1::2]  # no JSON module is built in
            events, libraries, modules = (each.split() for each in lists)
        except (OSError, IndexError, ValueError):
            return False  # The test has ended, or the child belongs to another user.
        filters = self._filters
        had_any = bool(filters)
        for module in modules:
            for key, needs_guard in self._read(module)["NEEDS_GUARD"].items():
                filters[key] = filters.get(key, {}) | {module: needs_guard}
        filters.update({event: {"": lambda *_: True} for event in events})
        self._libraries.update(libraries)
        self._wrap_all(key for key in filters if ":" in key)

        def hook(event: str, args: "tuple[object, ...]") -> None:
            # Python goes on to the hook that the guard adds, with this same event.
            if event in filters and self._needs_guard(event, args, {}):
                with own_frames_dropped:
                    self._load_guard()

        if filters and not had_any:
            sys.addaudithook(hook)
        # The guard imports some of Python's modules, so it cannot wait for one: it could deadlock.
        return any(name in sys.modules or name in sys.stdlib_module_names for name in libraries)

    def _read(self, module: str) -> "dict[str, Any]":
        """Run one file of a package, and not the package's `__init__`."""
        parts = module.split(".")
        names = {"__name__": module}
        file = os.path.join(self.loader.folders[parts[0]], *parts) + ".py"
        exec(SourceFileLoader(module, file).get_code(module) or "", names)
        return names

    def _needs_guard(self, key: str, args: "tuple[object, ...]", kwargs: "Any") -> object:
        try:
            return any(each(*args, **kwargs) for each in self._filters[key].values())
        except Exception:
            return True

    def _load_guard(self) -> None:
        """Other threads wait here, so that none goes ahead unjudged."""
        if self._guarded == LAUNCHER.link:
            return
        with self.loader.alone:
            link = LinkFile(LAUNCHER.link)
            if self._is_busy or self._guarded == link.path or self._failures == _MOST_FAILURES:
                return
            self._is_busy = True
            try:
                if self._guard is not None or link.exists():
                    self._loaded_guard().follow(link.path)
                self._guarded = link.path
            except Exception as error:
                self._failures += 1
                text = ascii(error).replace("\\", "/").replace('"', "'")
                link.append(f'"A child process could not be guarded: {text}"')
            finally:
                self._is_busy = False

    def _loaded_guard(self) -> "Any":
        if self._guard is None:
            self._guard = self.loader.load(_GUARD).Inside(self.loader)
        return self._guard

    def wants(self, name: str) -> bool:
        watched = self._targets, self._libraries, self._intercepted, self.loader.hidden
        return any(name in each for each in (*watched, self.loader.compiled))

    def find_spec(self, name: str, path: "Any" = None, target: "Any" = None) -> "Any":
        spec = self.loader.find_spec(name) if self.loader.is_loading() else None
        if spec:
            return self.watched(spec) if name in self._targets else spec
        return super().find_spec(name, path, target)

    def coming(self, name: str) -> None:
        if self.loader.is_loading():
            return
        self.loader.hand_over(name)
        if name in self._intercepted:
            self.load_interceptions()
        if name in self._libraries:
            self._load_guard()
        if name in self.loader.hidden and not name.startswith(OWN[1]):
            self.loader.reveal()
        if self._guard is not None:  # Its own hook may have come too late for this import.
            self._guard.imports.coming(name)

    def loaded(self, name: str, module: "ModuleType") -> None:
        for target in self._targets.get(name, ()):
            self._wrap(target, module)
        if self._guard is not None:
            self._guard.imports.loaded(name, module)

    def _wrap_all(self, targets: "Iterable[str]") -> None:
        for target in targets:
            name = target.partition(":")[0]
            if target not in self._targets.setdefault(name, []):
                self._targets[name].append(target)
                module = sys.modules.get(name)
                if module is not None:
                    self._wrap(target, module)

    def _wrap(self, target: str, owner: object) -> None:
        *parents, name = target.partition(":")[2].split(".")
        for step in parents:
            owner = getattr(owner, step, None)
        original = getattr(owner, name, None)
        if original is None:
            return

        def call(*args: object, **kwargs: object) -> object:
            with own_frames_dropped:
                if target in TARGETS:
                    return LAUNCHER.call(target, original, args, kwargs)
                done = None
                if self._needs_guard(target, args, kwargs):
                    self._load_guard()
                    done = self._guard and self._guard.receive(target, args, kwargs)
                try:
                    return original(*args, **kwargs)
                finally:
                    if done:
                        done()

        if type(original) is not type(call):
            wrapper = stand_in(target, original, call)
            for home in homes(owner, name, original):
                setattr(home, name, wrapper)
            return
        for attribute in ("__name__", "__qualname__", "__module__", "__doc__"):
            setattr(call, attribute, getattr(original, attribute))
        vars(call)["__wrapped__"] = original
        setattr(owner, name, call)
