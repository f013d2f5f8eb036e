"""Following the tutorial gives the output that it shows."""

import re
import shutil

import pytest

from support.runs import PATIENT, ROOT

pytestmark = pytest.mark.medium

PAGE = (ROOT / "docs" / "adoption.md").read_text(encoding="utf-8")
STEP = re.compile(
    r"(?:(?P<verb>Put|Add) this (?:in|to) `(?P<file>\S+)`:\s+)?```\w+\n(?P<text>.*?)```", re.DOTALL
)


def test_each_step(project):
    shutil.copytree(ROOT / "docs/examples/cinema", project.path, dirs_exist_ok=True)
    statuses = []
    for step in STEP.finditer(PAGE):
        if step["file"]:
            with open(step["file"], "w" if step["verb"] == "Put" else "a") as file:
                file.write(step["text"])
            continue
        command, _, shown = step["text"].partition("\n")
        assert command.startswith("$ pytest")
        result = project.run(*command.split()[2:], PATIENT)
        statuses.append(result.ret)
        output = result.stdout.str() + "\n"
        for passage in shown.split("...\n"):
            assert passage in output, command
            output = output[output.index(passage) + len(passage) :]
    assert statuses == [0, 0, 0, 0, 1, 0, 0]
