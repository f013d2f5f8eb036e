"""The process that the user started becomes the watcher, and pytest goes on in its child.

So the watcher must pass for pytest: it hands signals on, and exits with pytest's status.
"""

import contextlib
import gc
import os
import queue
import resource
import select
import signal
import socket
import sys
import threading
import traceback
from typing import NoReturn

from pytest_hermetic import lazy_exports
from pytest_hermetic_network._kernel import seccomp
from pytest_hermetic_network._kernel.seccomp import Listener, Machine

if sys.platform != "linux":
    raise ImportError("only Linux has seccomp")

_PASSED_ON = {
    signal.SIGHUP,
    signal.SIGINT,
    signal.SIGQUIT,
    signal.SIGTERM,
    signal.SIGUSR1,
    signal.SIGUSR2,
}
_MILLISECONDS_TO_JOIN = 100
_SECONDS_FOR_THE_GROUP = 0.1
_TESTS_FAILED = 1
_INTERNAL_ERROR = 3
_NO_TESTS = 5

_find = lazy_exports(__package__, {"judge": "Judge"})  # pytest need not wait for it to load.


def start(machine: Machine) -> None:
    """Fork. This process becomes the watcher. The call returns in its child, under the filter."""
    sys.stdout.flush()
    sys.stderr.flush()
    watchers_end, pytests_end = socket.socketpair()
    # Under Yama, only an ancestor may read a process's memory. So orphans must come here.
    seccomp.prctl(seccomp.SET_CHILD_SUBREAPER, 1)
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {*_PASSED_ON, signal.SIGCHLD})
    gc.freeze()  # Or else the collector would write to each page, and so have it copied.
    child = os.fork()
    if child:
        try:
            pytests_end.close()
            if len(os.listdir("/proc/self/task")) > 1:
                _watch_afresh(child, watchers_end)
            watch(child, watchers_end.detach())
        except BaseException:
            traceback.print_exc()
        os._exit(_INTERNAL_ERROR)
    signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    seccomp.prctl(seccomp.SET_PDEATHSIG, signal.SIGKILL)
    watchers_end.close()
    with pytests_end:
        _install(machine, pytests_end)


def _install(machine: Machine, channel: socket.socket) -> None:
    """Sending the listener takes a `sendmsg`, so a thread that is older than the filter does it."""
    made: queue.SimpleQueue[list[int]] = queue.SimpleQueue()
    courier = threading.Thread(target=lambda: socket.send_fds(channel, [b"."], made.get()))
    courier.start()
    listeners = []
    try:
        listeners.append(seccomp.install(machine))
    finally:
        made.put(listeners)
        courier.join()
    os.close(listeners[0])


def _watch_afresh(child: int, channel: socket.socket) -> NoReturn:
    """A plugin's native thread would go on here, unfiltered. Only an exec can end it."""
    channel.set_inheritable(True)
    steps = [
        f"import sys; sys.path[:] = {[str(each) for each in sys.path]!a}",
        f"from {__name__} import watch",
        f"watch({child}, {channel.fileno()})",
    ]
    os.execv(sys.executable, [sys.executable, "-S", "-c", "\n".join(steps)])


def watch(child: int, channel: int) -> NoReturn:
    judge = _find("Judge")(seccomp.MACHINES[os.uname().machine])
    _, descriptors, _, _ = socket.recv_fds(socket.socket(fileno=channel), 1, 1)
    if not descriptors:
        _exit_as(os.waitpid(child, 0)[1])  # It has said why.
    listener = Listener(descriptors[0])
    events = select.poll()
    events.register(listener.descriptor, select.POLLIN)
    # pytest is waiting to join, and need not wait for the bystander's fork as well.
    if _has_call(events.poll(_MILLISECONDS_TO_JOIN)):
        listener.serve(judge.decide)
    signals = _Signals(child)
    events.register(signals.descriptor, select.POLLIN)
    status = None
    while status is None:
        for descriptor, event in events.poll():
            if descriptor == signals.descriptor:
                status = signals.handle()
            elif event & select.POLLIN:
                listener.serve(judge.decide)
    leftovers = judge.finish()
    for line in leftovers:
        print(f"pytest-hermetic: {line}", file=sys.stderr, flush=True)
    _serve_survivors(listener)
    if any(leftovers.values()) and os.waitstatus_to_exitcode(status) in (0, _NO_TESTS):
        os._exit(_TESTS_FAILED)
    _exit_as(status)


def _has_call(events: list[tuple[int, int]]) -> bool:
    return any(event & select.POLLIN for _, event in events)


class _Signals:
    """Passes on the signals that were sent to the watcher alone.

    Ctrl-C and `killpg` reach pytest by themselves, and a second interrupt would cut its teardown
    short. Nothing tells a process how it was addressed, so a bystander in the group reports what
    it gets.
    """

    def __init__(self, child: int) -> None:
        self._child = child
        self._from_bystander, to_watcher = os.pipe2(os.O_NONBLOCK)
        if not os.fork():
            os.closerange(0, 3)
            seccomp.prctl(seccomp.SET_PDEATHSIG, signal.SIGKILL)
            _write_signals_to(to_watcher, _PASSED_ON)
            while True:
                signal.pause()
        self.descriptor, to_itself = os.pipe2(os.O_NONBLOCK)
        _write_signals_to(to_itself, {*_PASSED_ON, signal.SIGCHLD})

    def handle(self) -> int | None:
        """Return pytest's wait status, if it has ended."""
        numbers = set(os.read(self.descriptor, 4096)) & _PASSED_ON
        if numbers and select.select([self._from_bystander], [], [], _SECONDS_FOR_THE_GROUP)[0]:
            numbers -= set(os.read(self._from_bystander, 4096))
        for number in numbers:
            os.kill(self._child, number)
        while (ended := os.waitpid(-1, os.WNOHANG))[0]:
            if ended[0] == self._child:
                return ended[1]
        return None


def _write_signals_to(descriptor: int, numbers: set[signal.Signals]) -> None:
    signal.set_wakeup_fd(descriptor)
    for number in numbers:
        signal.signal(number, lambda *_: None)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, numbers)


def _serve_survivors(listener: Listener) -> None:
    """Without a listener, a program that outlives the run could never connect again."""
    events = select.poll()
    events.register(listener.descriptor, select.POLLIN)
    if any(event & select.POLLHUP for _, event in events.poll(0)):
        return
    keeper = os.fork()
    if keeper:
        os.setpgid(keeper, keeper)  # Done here, it comes before anyone can kill the run's group.
        return
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    os.chdir("/")
    os.closerange(0, listener.descriptor)  # Whoever reads the run's output must see it end.
    os.closerange(listener.descriptor + 1, os.sysconf("SC_OPEN_MAX"))
    while _has_call(events.poll()):
        listener.serve(lambda call: None)
    os._exit(0)


def _exit_as(status: int) -> NoReturn:
    code = os.waitstatus_to_exitcode(status)
    if code < 0:
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # Only pytest's core is of any use.
        with contextlib.suppress(OSError):  # SIGKILL has no other handler.
            signal.signal(-code, signal.SIG_DFL)
        signal.raise_signal(-code)
    os._exit(code if code >= 0 else 128 - code)
