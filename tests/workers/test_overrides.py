from __future__ import annotations

import functools
from typing import Annotated
from unittest import mock

import pytest
from fastapi import Depends, FastAPI, Header, Security
from fastapi.security import HTTPBearer
from fastapi.testclient import TestClient

pytestmark = pytest.mark.medium

bearer = HTTPBearer()


def current_user():
    return "real"


async def fetch(name="fake"):
    return name


def plain():
    return "fake"


def generator():
    yield "fake"


async def async_generator():
    yield "fake"


def with_parameters(x_name: Annotated[str, Header()], real: Annotated[str, Depends(plain)]):
    return fetch(x_name if real else None)


class AsyncCallable:
    async def __call__(self):
        return "fake"


@pytest.fixture
def app():
    app = FastAPI()
    app.state.seen = []

    @app.get("/user")
    def user(user=Depends(current_user)):  # noqa: B008
        app.state.seen.append(user)

    @app.get("/token")
    def token(token=Security(bearer, scopes=["read"])):  # noqa: B008
        app.state.seen.append(token)

    return app


def injected(app, path="/user"):
    TestClient(app).get(path, headers={"x-name": "fake"}).raise_for_status()
    return app.state.seen.pop()


@pytest.mark.parametrize(
    "replacement",
    [
        "fake",
        plain,
        fetch,
        generator,
        async_generator,
        with_parameters,
        functools.partial(fetch, "fake"),
        AsyncCallable(),
        pytest.param(lambda: fetch(), id="lambda that returns a coroutine"),
        pytest.param(lambda *args, **kwargs: "fake", id="lambda that takes anything"),
    ],
)
@pytest.mark.parametrize(("dependency", "path"), [(current_user, "/user"), (bearer, "/token")])
def test_the_replacement_is_injected(app, override_dependency, dependency, path, replacement):
    override_dependency(app, dependency, replacement)
    assert injected(app, path) == "fake"
    assert injected(app, path) == "fake"


@pytest.mark.parametrize("value", [None, [], mock.Mock(), mock.AsyncMock()])
def test_values_and_mocks_are_injected_as_they_are(app, override_dependency, value):
    override_dependency(app, current_user, value)
    assert injected(app) is value


def test_a_function_can_be_a_value(app, override_dependency):
    override_dependency(app, Depends(current_user), value=plain)
    assert injected(app) is plain


def test_an_awaitable_client_is_not_awaited(app, override_dependency):
    class Client:
        def __await__(self):
            raise AssertionError

    override_dependency(app, current_user, lambda: Client())
    assert isinstance(injected(app), Client)


def test_mistakes_are_refused(app, override_dependency):
    with pytest.raises(TypeError, match="the function fetch itself"):
        override_dependency(app, current_user, fetch())
    with pytest.raises(TypeError, match="either a replacement or value"):
        override_dependency(app, current_user)
    with pytest.raises(TypeError, match="not a str"):
        override_dependency(app, "current_user", 1)
    assert app.dependency_overrides == {}


def test_overrides_are_undone_even_after_a_failure(project):
    project.makepyfile("""
        import pytest
        from fastapi import FastAPI

        pytestmark = pytest.mark.small
        app = FastAPI()
        app.dependency_overrides[int] = float

        def test_fails(override_dependency):
            for dependency in (int, int, str):
                override_dependency(app, dependency, 1)
            raise RuntimeError("on purpose")

        def test_next():
            assert app.dependency_overrides == {int: float}
    """)
    result = project.runpytest_subprocess("--hermetic=strict")
    result.assert_outcomes(failed=1, passed=1)
    result.stdout.fnmatch_lines("E*on purpose")
