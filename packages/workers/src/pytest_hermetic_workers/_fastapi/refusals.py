"""Explains a 401 that a test gets although it has overridden the current user.

The override replaces `get_user`, but the route may also depend on a security scheme. FastAPI
solves a dependency's parameters just before it calls it, so the next HTTPException in that context
comes from that dependency. Such refusals are noted, and looked into only if the test fails.
"""

import inspect
import re
import sys
import weakref
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import pytest
from fastapi.dependencies.utils import get_dependant
from fastapi.security.base import SecurityBase
from fastapi.security.http import HTTPBase, HTTPBasic

from pytest_hermetic import HermeticityViolationError, TimingViolationError

_STATUSES = (401, 403)
_NAMES_A_REFUSAL = re.compile(r"unauthori[sz]ed|unauthenticated|forbidden|40[13]", re.IGNORECASE)
_FAILED_ON_A_REFUSAL = re.compile(r"\b40[13] = <Response \[40[13]|Client error '40[13] ")


@dataclass(eq=False)
class _Call:
    """A call of a scheme, or of a dependency to which an optional scheme gave nothing."""

    request: "weakref.ref[Any]"
    title: str
    route: str
    function: Any
    scheme: Any
    overridden: tuple[Any, ...]
    status: int = 0


_next_call: ContextVar[_Call | None] = ContextVar("hermetic_next_call", default=None)
_refused: list[_Call] = []


def note_solved(solved: Any, request: Any, dependant: Any, overrides: Any) -> None:
    last = _next_call.get()
    if last and last.request() is request:
        last.status = 0  # The request went on, so the exception was caught or never raised.
    call = None
    scheme = _scheme_at_stake(solved, dependant) if request is not None and overrides else None
    if scheme is not None and not _has_credentials(request, scheme):
        title = f"{request.scope.get('method', 'WebSocket')} {request.scope['path']}"
        call = _Call(
            weakref.ref(request), title, dependant.path, dependant.call, scheme, tuple(overrides)
        )
    if call or last:
        _next_call.set(call)


def note_exception(status: object) -> None:
    call = _next_call.get()
    if status in _STATUSES and call and not call.status:
        call.status = 401 if status == 401 else 403
        _refused.append(call)


def explain(item: pytest.Item, call: pytest.CallInfo[None], report: Any) -> None:
    if call.when == "setup" and report.passed:
        return  # A fixture's request may be why the test goes on to fail.
    refused = [each for each in _refused if each.status]
    _refused.clear()
    if not (refused and report.failed and call.excinfo and hasattr(report.longrepr, "addsection")):
        return
    error = call.excinfo.value
    if isinstance(error, HermeticityViolationError | TimingViolationError):
        return
    if _expects_a_refusal(item) and not _FAILED_ON_A_REFUSAL.search(call.excinfo.exconly()):
        return
    latest = {(id(each.function), id(each.scheme)): each for each in refused}
    advice = list(filter(None, map(_advice, latest.values())))
    if advice:
        report.longrepr.addsection("hermetic: FastAPI security scheme", "\n\n".join(advice))


def _scheme_at_stake(solved: Any, dependant: Any) -> Any:
    if isinstance(dependant.call, SecurityBase):
        return dependant.call
    values = solved[0] if isinstance(solved, tuple) else solved.values  # a tuple in older FastAPI
    for each in dependant.dependencies:
        if isinstance(each.call, SecurityBase) and values.get(each.name, True) is None:
            return each.call
    return None


def _has_credentials(request: Any, scheme: Any) -> bool:
    """A scheme that refuses credentials which were sent has judged them, as subclasses do."""
    model: Any = getattr(scheme, "model", None)
    if not hasattr(model, "in_"):
        return "authorization" in request.headers
    places = {"header": request.headers, "query": request.query_params, "cookie": request.cookies}
    return model.name in places[model.in_.value]


def _expects_a_refusal(item: pytest.Item) -> bool:
    """Tell a test that provokes a 401 on purpose by its constants, parameters and names."""
    code = getattr(inspect.unwrap(getattr(item, "function", print)), "__code__", None)
    if code is None:
        return False
    parameters = item.callspec.params.values() if hasattr(item, "callspec") else ()
    values = [*code.co_consts, *parameters]
    values += [inner for each in values if isinstance(each, tuple | frozenset) for inner in each]
    has_the_status = any(isinstance(each, int) and each in _STATUSES for each in values)
    return has_the_status or any(map(_NAMES_A_REFUSAL.search, code.co_names))


def _advice(call: _Call) -> str | None:
    for dependency in call.overridden:
        tree = list(_beneath(dependency, call.route))
        # Two instances that read the same header are one scheme to the reader, but not to FastAPI.
        alike = [each for each in tree if _same(each, call.scheme)]
        if alike:
            break
    else:
        return None
    kind = type(call.scheme).__name__
    variable = _variable(call.scheme, [dependency, call.function, *tree])
    scheme = f"{variable} ({kind})" if variable else kind
    lines = [
        f"{call.title} got {call.status} because {_name(dependency)} is overridden and its "
        f"security scheme, {scheme}, is not."
    ]
    if call.function is not call.scheme:
        lines += [
            f"{_name(call.function)} uses the scheme too, and was given no credentials. "
            "Send credentials with the request, or override it as well:",
            f"    override_dependency(app, {_name(call.function)}, ...)",
        ]
        return "\n".join(lines)
    if not any(each is call.scheme for each in alike):
        lines.append(f"The {kind} that refused is not the instance that {_name(dependency)} uses.")
    target = variable or f"<that {kind} instance>"
    lines += [
        "The route, its router, the app or another dependency still depends on the scheme. "
        "Send credentials with the request, or override the scheme as well:",
        f"    override_dependency(app, {target}, {_value(call.scheme)})",
    ]
    return "\n".join(lines)


def _same(one: Any, other: Any) -> bool:
    if type(one) is not type(other):
        return False
    return one is other or getattr(one, "model", None) == getattr(other, "model", NotImplemented)


def _beneath(dependency: Any, route: str) -> Iterator[Any]:
    """Yield all that the dependency would have depended on without its override."""
    try:
        pending = [get_dependant(path=route, call=dependency)]
    except Exception:
        return  # Any key can be overridden, even one that FastAPI could not use on this route.
    while pending:
        dependant = pending.pop()
        pending += dependant.dependencies
        if dependant.call is not dependency:
            yield dependant.call


def _variable(scheme: Any, users: list[Any]) -> str | None:
    for user in users:
        module = sys.modules.get(getattr(user, "__module__", ""))
        for name, value in getattr(module, "__dict__", {}).items():
            if value is scheme:
                return str(name)
    return None


def _name(dependency: Any) -> str:
    return str(getattr(dependency, "__name__", f"<the {type(dependency).__name__} instance>"))


def _value(scheme: Any) -> str:
    """Write what the scheme would return, since another dependency may read it."""
    if isinstance(scheme, HTTPBasic):
        return 'HTTPBasicCredentials(username="test", password="test")'
    if isinstance(scheme, HTTPBase):
        word = str(getattr(scheme.model, "scheme", "bearer")).title()
        return f'HTTPAuthorizationCredentials(scheme="{word}", credentials="test")'
    return '"test"'
