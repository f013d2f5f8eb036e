"""Linux has stopped a call that names an address. The watcher's judge lets it go, or fails it.

The judge finds the pytest process that the caller belongs to, and follows that process's current
verdict. pytest sends it messages through `seccomp.ask`, which the `on_...` methods answer.
"""

import errno
import json
import os
import struct
import sys
from typing import Any

from pytest_hermetic_network._hosts import HostList, is_this_machine
from pytest_hermetic_network._kernel import reading
from pytest_hermetic_network._kernel.runner import Pass, Runner, Seen
from pytest_hermetic_network._kernel.seccomp import WATCHER, Call, Machine
from pytest_hermetic_network._kernel.sighting import NATIVE_THREAD, Sighting
from pytest_hermetic_network._traffic import CONNECT, SEND, Endpoint

if sys.platform != "linux":
    raise ImportError("only Linux has seccomp")

_DNS_PORT = 53
_MOST_SIGHTINGS = 50


class Judge:
    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        self._runners: dict[int, Runner] = {}
        """By process id. The first is the watcher's own child."""
        self._closed: dict[int | str, str] = {}
        self._name_servers: dict[int, int] = {}
        """For each thread, the descriptor that it has last aimed at a name server."""
        self._names: dict[int, str] = {}
        """For each process, the name that it has last looked up."""
        self._notices: dict[str, bool] = {}
        """Each notice, with whether pytest has been given it."""
        self._leftovers: dict[str, bool] = {}
        """The traffic that no pytest process will ask about, each with whether it was refused."""

    def decide(self, call: Call) -> int | None:
        """Return the call's result, or None to let it go ahead."""
        try:
            if call.arguments[0] & 0xFFFFFFFF == WATCHER:
                return self._answer(call)
            if self._is_to_loopback(call):
                return None
            endpoints = reading.endpoints_of(call, self._machine)
            self._note_look_up(call, endpoints)
            for endpoint in endpoints:
                error = self._error_for(call, endpoint)
                if error:
                    return -error
        except PermissionError:
            # Sandboxed programs talk over Unix sockets with `sendmsg`, and name no address.
            if call.number in (self._machine.connect, self._machine.sendto):
                self._note_unreadable(call)
        except (OSError, OverflowError, struct.error):
            pass  # The process has ended, or the call is about to fail for its arguments.
        return None

    def _is_to_loopback(self, call: Call) -> bool:
        """A short cut for the commonest call: a test's own `connect` to a server that it has."""
        runner = self._runners.get(call.thread)
        if runner is None or call.number != self._machine.connect:
            return False
        address = runner.read(call.arguments[1], 5)  # the family, the port and the first number
        port = int.from_bytes(address[2:4])
        is_loopback = address[:2] == b"\2\0" and address[4:] == b"\x7f"
        return is_loopback and port != _DNS_PORT and port not in self._closed

    def _error_for(self, call: Call, endpoint: Endpoint) -> int:
        if is_this_machine(endpoint.host):
            is_closed = self._closed and self._refuse_if_closed(call, endpoint)
            return errno.ECONNREFUSED if is_closed else 0
        if endpoint.port == _DNS_PORT:
            return 0
        runner = self._runner_of(call.thread)
        verdict = runner.verdict()
        if verdict == "allow" or runner.may_reach(call.thread, endpoint):
            return 0
        if call.number == self._machine.connect and reading.is_udp(call):
            # Most often it only looks for a route. What it might go on to send cannot be seen.
            return errno.ENETUNREACH if runner.is_strict else 0
        if len(runner.sightings) < _MOST_SIGHTINGS:
            runner.sightings[self._seen(call, endpoint)] = verdict == "block"
        return errno.ENETUNREACH if verdict == "block" else 0

    def _refuse_if_closed(self, call: Call, endpoint: Endpoint) -> bool:
        reason = self._closed.get(endpoint.port or os.path.realpath(endpoint.host))
        if reason is None:
            return False
        text = f"refused to {Sighting(*self._seen(call, endpoint))}. {reason}"
        runner = self._runner_of(call.thread)
        if runner.is_testing:
            runner.refusals[text] = None
        else:
            self._leftovers[text] = True
        return True

    def _seen(self, call: Call, endpoint: Endpoint) -> Seen:
        process = (reading.ancestry(call.thread) or [call.thread])[0]
        if process not in self._runners:
            where = f"the program {reading.program_of(process)}"
        elif call.thread != process:
            where = f"{NATIVE_THREAD} {reading.program_of(call.thread)}"
        else:
            where = "the pytest process" if is_this_machine(endpoint.host) else "compiled code"
        name = self._names.get(process)
        if name:
            where += f", after a look-up of {name}"
        verb = CONNECT if call.number == self._machine.connect else SEND
        return verb, endpoint.host, endpoint.port, where

    def _runner_of(self, thread: int) -> Runner:
        first, *others = self._runners
        for process in others:
            if not self._runners[process].is_alive():
                self._retire(self._runners.pop(process))
        processes = [thread] if thread in self._runners else reading.ancestry(thread)
        for process in processes:
            if process in self._runners:
                return self._runners[process]
        worker = reading.worker_of(processes[-1]) if processes else ""  # It is an orphan.
        named = (each for each in self._runners.values() if each.worker == worker)
        return next(named, self._runners[first])

    def _retire(self, runner: Runner) -> None:
        runner.close()
        self._leftovers |= dict.fromkeys(runner.refusals, True)
        for seen, is_refused in runner.sightings.items():
            opening = "refused to" if is_refused else "outside tests, the run tried to"
            self._leftovers[f"{opening} {Sighting(*seen)}."] = is_refused

    def _note_look_up(self, call: Call, endpoints: list[Endpoint]) -> None:
        descriptor = call.arguments[0]
        if endpoints and endpoints[0].port == _DNS_PORT:
            self._name_servers[call.thread] = descriptor
        elif endpoints:
            self._name_servers.pop(call.thread, None)
        is_query = self._name_servers.get(call.thread) == descriptor
        if is_query and call.number != self._machine.connect:
            for process in reading.ancestry(call.thread)[:1]:
                self._names[process] = reading.name_in_query(call, self._machine)

    def _note_unreadable(self, call: Call) -> None:
        for process in reading.ancestry(call.thread)[:1]:
            text = (
                "The kernel's watcher may not read the memory of the program "
                f"{reading.program_of(process)}, so its connections went unjudged."
            )
            self._notices.setdefault(text, False)
        for runner in self._runners.values():  # Any of them may tell it.
            runner.call_back()

    def finish(self) -> dict[str, bool]:
        """Return what no pytest process has asked for, each with whether it was refused."""
        for runner in self._runners.values():
            self._retire(runner)
        return self._leftovers | dict.fromkeys(self._new_notices(), False)

    def _new_notices(self) -> list[str]:
        new = [text for text, is_told in self._notices.items() if not is_told]
        self._notices.update(dict.fromkeys(new, True))
        return new

    def _answer(self, call: Call) -> int:
        """Serve `seccomp.ask`, with one of the methods below. The answer replaces the message."""
        _, address, length, *_ = call.arguments
        name, *arguments = json.loads(reading.read_memory(call.thread, address, length))
        answer = getattr(self, f"on_{name}")(call.thread, *arguments)
        if not answer:
            return 0
        data = json.dumps(answer).encode()
        reading.write_memory(call.thread, address, data)
        return len(data)

    def on_join(self, thread: int, process: int, slot: int, worker: str, closed: Any) -> None:
        self._runners[process] = Runner(process, slot, worker)
        self._closed.update(closed)

    def on_is_testing(self, thread: int) -> bool:
        return self._runner_of(thread).is_testing

    def on_testing(self, thread: int, is_testing: bool) -> None:
        self._runner_of(thread).is_testing = is_testing

    def on_rule(self, thread: int, is_strict: bool, allowed_hosts: list[str]) -> None:
        runner = self._runner_of(thread)
        runner.is_strict = is_strict
        runner.allowed = HostList(allowed_hosts)

    def on_pass(self, thread: int, *fields: Any) -> None:
        runner = self._runner_of(thread)
        runner.passes[thread] = Pass(*fields)
        runner.call_back()

    def on_hand_over(self, thread: int, verdict: str) -> list[Seen | str]:
        return [*self._runner_of(thread).hand_over(thread, verdict), *self._new_notices()]

    def on_refusals(self, thread: int) -> list[str]:
        runner = self._runner_of(thread)
        refusals = [*runner.refusals]
        runner.refusals.clear()
        return refusals
