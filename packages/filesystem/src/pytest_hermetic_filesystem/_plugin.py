"""The `pytest_hermetic` entry point."""

from pytest_hermetic import Option


def pytest_hermetic_blockers() -> list[type]:
    from pytest_hermetic_filesystem._blocker import FilesystemPatchingBlocker

    return [FilesystemPatchingBlocker]


def pytest_hermetic_options() -> list[Option]:
    return [Option("filesystem.protect", "Folders that no test may change, such as ~.")]
