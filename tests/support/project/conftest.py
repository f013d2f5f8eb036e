from pathlib import Path

import store.early  # noqa: F401
import world


def pytest_sessionfinish():
    if effects := world.effects():
        Path(__file__).with_name("effects.log").write_text(repr(effects))
