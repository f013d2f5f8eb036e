from pathlib import Path

import pytest

pytestmark = [
    pytest.mark.medium,
    pytest.mark.everywhere,
    pytest.mark.parametrize("mode", ["strict", "warn"]),
]


@pytest.mark.windows
def test_small_tests_get_their_verdicts(project, mode):
    cases = Path(__file__).with_name("cases_small.py")
    assert project.wrong_verdicts(cases, "network", mode) == {}


@pytest.mark.large
@pytest.mark.windows
def test_medium_tests_get_their_verdicts(project, mode):
    project.isolate_network()
    cases = Path(__file__).with_name("cases_medium.py")
    assert project.wrong_verdicts(cases, "network", mode) == {}


@pytest.mark.large
@pytest.mark.not_on_windows("there, the other cases run on the real one")
def test_the_windows_event_loop_gets_its_verdicts(project, mode):
    project.isolate_network()
    cases = Path(__file__).with_name("cases_proactor.py")
    assert project.wrong_verdicts(cases, "network", mode) == {}


def test_traffic_in_c_on_an_open_connection_is_seen(
    worker_postgres_url, project, monkeypatch, mode
):
    monkeypatch.setenv("CASES_POSTGRES_URL", worker_postgres_url)
    cases = Path(__file__).with_name("cases_open_databases.py")
    assert (
        project.wrong_verdicts(cases, "network", mode, "-o", "hermetic_network_medium=block") == {}
    )
