import pytest
from fastapi.testclient import TestClient
from links import app, current_user


@pytest.fixture
def servers(worker_postgres_url, worker_redis_url, monkeypatch):
    monkeypatch.setenv("DATABASE_URL", worker_postgres_url)
    monkeypatch.setenv("REDIS_URL", worker_redis_url)


@pytest.fixture
def client(servers, override_dependency):
    override_dependency(app, current_user, "owner")
    with TestClient(app, follow_redirects=False) as client:
        yield client
