from pathlib import Path

import pytest

pytestmark = pytest.mark.large


@pytest.mark.repeats
@pytest.mark.parametrize("mode", ["strict", "warn"])
@pytest.mark.parametrize("file", ["cases_network.py", "cases_urls.py"])
def test_compiled_clients_get_their_verdicts(project, file, mode):
    pytest.importorskip("curl_cffi", reason="needs the native group")
    project.isolate_network()
    cases = Path(__file__).with_name(file)
    # Some of these libraries read files as well, which is not what the cases are about.
    options = ("-rs", "-o", "hermetic_filesystem_enforcement=off")
    assert project.wrong_verdicts(cases, "network", mode, *options) == {}
