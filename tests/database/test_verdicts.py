from pathlib import Path

import pytest

pytestmark = [pytest.mark.medium, pytest.mark.everywhere]


@pytest.mark.parametrize("mode", ["strict", "warn"])
@pytest.mark.parametrize("file", ["cases.py", "cases_earlier.py"])
@pytest.mark.windows
def test_every_case_gets_its_verdict(
    worker_postgres_url, redis_server, project, monkeypatch, mode, file
):
    monkeypatch.setenv("CASES_POSTGRES_URL", worker_postgres_url)
    monkeypatch.setenv("CASES_REDIS_URL", redis_server)
    cases = Path(__file__).with_name(file)
    assert project.wrong_verdicts(cases, "database", mode) == {}
