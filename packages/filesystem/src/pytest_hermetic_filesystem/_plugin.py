"""The `pytest_hermetic` entry point."""


def pytest_hermetic_blockers() -> list[type]:
    from pytest_hermetic_filesystem._blocker import FilesystemPatchingBlocker

    return [FilesystemPatchingBlocker]
