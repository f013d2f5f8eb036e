"""The start of a Python process that a run has started. pytest_hermetic.pth runs it.

Loading the guard takes longer than many a child runs. So this imports nothing, and loads the guard
only when the child comes near something that a probe would see, or that is intercepted.

PYTEST_DONT_REWRITE: a child that runs pytest has imported this already.
"""

import _thread
import marshal
import os
import sys

VARIABLE = "HERMETIC_TEST"
"""It holds the path of the file that links a test to its children."""
INTERCEPT = "PYTEST_HERMETIC_INTERCEPT"
"""It holds a line for each call of `intercept`, with the arguments separated by tabs."""
# Given an environment, these would leave the variable out, and their audit events come too late.
_LAUNCHERS = ("execve", "posix_spawn", "posix_spawnp")


def start() -> None:
    wait(_hide(VARIABLE))


def intercept() -> None:
    # Python may read a .pth file twice.
    if not any(isinstance(finder, _Intercepting) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Intercepting(os.environ[INTERCEPT]))  # type: ignore[arg-type]


def load_interceptions() -> None:
    """Put those that this process has inherited in force now."""
    for finder in tuple(sys.meta_path):
        if isinstance(finder, _Intercepting):
            finder.load()


def _hide(name: str) -> str:
    """Take it out of the child's sight, but don't unset it: what the child starts inherits it."""
    value = os.environ.get(name, "")
    getattr(os.environ, "_data", {}).pop(os.environ.encodekey(name), None)
    return value


def wait(path: str) -> None:
    try:
        with open(path, "rb") as file:
            events, packages = marshal.load(file)
    except (OSError, EOFError, ValueError):
        return  # The test has ended, or the child belongs to another user.
    _Waiting(path, events, packages)


class _Waiting:
    def __init__(self, path: str, events: "tuple[str, ...]", packages: "set[str]") -> None:
        self._path, self._events, self._packages = path, events, packages
        self._import_path = sys.path[:]
        self._launchers = {name: getattr(os, name) for name in _LAUNCHERS if hasattr(os, name)}
        if not packages.isdisjoint(sys.modules):
            self._events = ()
            self._hand_over()
            return
        for name in self._launchers:
            setattr(os, name, self._launcher(name))
        sys.meta_path.insert(0, self)  # type: ignore[arg-type]

        def hook(event: str, args: "tuple[object, ...]") -> None:
            if event.startswith(self._events) and self._load() and event in self._receiver.live:
                self._receiver.receive(event, args, {}, "")

        sys.addaudithook(hook)

    def find_spec(self, name: str, path: object = None, target: object = None) -> object:
        if name in self._packages and self._load():
            # The guard's own finder has come too late for this import, so ask it.
            return sys.meta_path[0].find_spec(name, path, target)  # type: ignore[arg-type]
        return None

    def invalidate_caches(self) -> None:
        pass

    def _launcher(self, name: str) -> object:
        def launch(*args: object, **kwargs: object) -> object:
            self._load()
            found = getattr(os, name)
            return (self._launchers[name] if found is launch else found)(*args, **kwargs)

        return launch

    def _load(self) -> bool:
        if not self._events:
            return False
        self._events = ()
        sys.meta_path = [each for each in sys.meta_path if each is not self]  # type: ignore[comparison-overlap]
        vars(os).update(self._launchers)
        return self._hand_over()

    def _hand_over(self) -> bool:
        # A file beside the child's script must not stand in for a module that the guard needs.
        own_path, sys.path = sys.path, self._import_path
        try:
            from pytest_hermetic._children.inside import guard_process

            self._receiver = guard_process(self._path)
        except Exception as error:
            problem = ascii(f"A child process could not be guarded: {error!r}")[1:-1]
            if os.path.exists(self._path):
                with open(self._path, "ab") as file:
                    marshal.dump(problem, file)
            return False
        finally:
            sys.path = own_path
        return True


class _Intercepting:
    """Waits for the import of an intercepted library. If the load fails, so does that import."""

    def __init__(self, text: str) -> None:
        self._calls = [line.split("\t") for line in text.split("\n")]
        self._packages = {"subprocess", *(name for c in self._calls for name in c[0].split())}
        self._import_path = sys.path[:]
        self._lock = _thread.RLock()
        self._asking: set[tuple[int, str]] = set()
        self._loading = False

    def find_spec(self, name: str, path: object = None, target: object = None) -> object:
        question = _thread.get_ident(), name
        if name.partition(".")[0] not in self._packages or question in self._asking:
            return None
        self._asking.add(question)
        try:
            for finder in tuple(sys.meta_path):
                find = getattr(finder, "find_spec", None)
                if (spec := find and find(name, path, target)) is not None:
                    # Not here: a finder holds Python's one import lock, and could deadlock.
                    if hasattr(spec.loader, "exec_module"):
                        spec.loader = _LoadingFirst(spec, self)
                    return spec
        finally:
            self._asking.discard(question)
        return None

    def invalidate_caches(self) -> None:
        pass

    def load(self) -> None:
        with self._lock:
            if self._loading:
                return
            self._loading = True
            own_path, sys.path = sys.path, self._import_path
            try:
                from importlib.util import find_spec

                from pytest_hermetic._children.interception import intercept

                for call in self._calls:
                    if find_spec(call[1].partition(":")[0].partition(".")[0]):
                        intercept(*call)  # Or else this is the Python of another environment.
                _hide(INTERCEPT)  # Until now, only os.environ would have passed it on.
            except BaseException:
                self._loading = False
                raise
            finally:
                sys.path = own_path
            sys.meta_path = [each for each in sys.meta_path if each is not self]  # type: ignore[comparison-overlap]


class _LoadingFirst:
    def __init__(self, spec: object, waiting: _Intercepting) -> None:
        self._spec, self._real, self._waiting = spec, vars(spec)["loader"], waiting

    def __getattr__(self, name: str) -> object:
        return getattr(self._real, name)

    def exec_module(self, module: object) -> None:
        vars(self._spec)["loader"] = vars(module)["__loader__"] = self._real
        self._waiting.load()
        self._real.exec_module(module)
