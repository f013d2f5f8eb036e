from pathlib import Path

import pytest

pytestmark = [pytest.mark.medium, pytest.mark.everywhere]


@pytest.mark.parametrize("mode", ["strict", "warn"])
def test_every_case_gets_its_verdict(project, mode):
    cases = Path(__file__).with_name("cases.py")
    assert project.wrong_verdicts(cases, "sleep", mode) == {}
