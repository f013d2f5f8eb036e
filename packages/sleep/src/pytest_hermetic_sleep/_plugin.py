"""The `pytest_hermetic` entry point."""


def pytest_hermetic_blockers() -> list[type]:
    from pytest_hermetic_sleep._blocker import SleepPatchingBlocker

    return [SleepPatchingBlocker]
