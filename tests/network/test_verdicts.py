from pathlib import Path

import pytest

pytestmark = [pytest.mark.medium, pytest.mark.parametrize("mode", ["strict", "warn"])]


def test_small_tests_get_their_verdicts(project, mode):
    cases = Path(__file__).with_name("cases_small.py")
    assert project.wrong_verdicts(cases, "network", mode) == {}


def test_medium_tests_get_their_verdicts(project, mode):
    project.isolate_network()
    cases = Path(__file__).with_name("cases_medium.py")
    assert project.wrong_verdicts(cases, "network", mode) == {}
