from pathlib import Path

import pytest

pytestmark = [pytest.mark.medium, pytest.mark.everywhere]


@pytest.mark.parametrize("mode", ["strict", "warn"])
@pytest.mark.windows
def test_every_case_gets_its_verdict(project, mode):
    cases = Path(__file__).with_name("cases.py")
    assert project.wrong_verdicts(cases, "process", mode) == {}


def test_a_look_up_is_charged_even_when_it_is_for_a_fact_about_the_machine(project):
    project.write(
        "test_it.py",
        """
        import pytest, uuid

        @pytest.mark.small
        def test_it(monkeypatch):
            monkeypatch.setattr("socket.gethostname", lambda: "localhost")
            uuid._arp_getnode()
        """,
    )
    violations = project.report("--hermetic=strict").tests["test_it"]["violations"]
    assert [each["resource"] for each in violations] == ["network"]
