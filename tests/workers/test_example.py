import shutil
from pathlib import Path

import pytest

pytestmark = pytest.mark.medium

EXAMPLE = Path(__file__).parents[2] / "docs" / "examples" / "service"


def test_the_service_passes_under_xdist(project, postgres, databases):
    shutil.copytree(EXAMPLE, project.path, dirs_exist_ok=True)
    project.runpytest_subprocess("-n2").assert_outcomes(passed=72)
