"""obstore and LMDB can keep a store in a local folder. These probes see them use it."""

from typing import Any

from pytest_hermetic import CallProbe
from pytest_hermetic_filesystem._access import Access
from pytest_hermetic_filesystem._paths import RealOs, local_path
from pytest_hermetic_filesystem._rows import PathProbe, compiled_access, finder


def _in_store(target: str, operation: str, argument: str) -> CallProbe:
    find_store = finder("store")
    find_key = finder(f"store, {argument}")

    def read(*args: Any, **kwargs: Any) -> Access | None:
        store = find_store(args, kwargs)
        if not any(kind.__name__ == "LocalStore" for kind in type(store).__mro__):
            return None
        key = local_path(find_key(args, kwargs)) or ""
        path = RealOs.join(local_path(store.prefix) or RealOs.sep, key.lstrip("/"))
        return compiled_access(target, path, operation)

    return CallProbe(target, read)


def _making(*_: object, mkdir: bool = False, **__: object) -> str:
    return "create" if mkdir else "stat"


OBSTORE = (
    PathProbe("obstore.store:LocalStore.__new__", _making, "cls, prefix"),
    *(
        _in_store(f"obstore._obstore:{name}{twin}", operation, argument)
        for names, operation, argument in (
            ("get get_range get_ranges open_reader", "read", "path"),
            ("put open_writer", "write", "path"),
            ("head", "stat", "path"),
            ("list_with_delimiter", "list", "prefix"),
            ("delete", "delete", "paths"),
            ("copy", "write", "from_, to"),
            ("rename", "modify", "from_"),
        )
        for name in names.split()
        for twin in ("", "_async")
    ),
    _in_store("obstore._obstore:list", "list", "prefix"),
    # Any store can be handed a local file to upload.
    PathProbe("obstore._obstore:put", "read", "store, path, file"),
    PathProbe("obstore._obstore:put_async", "read", "store, path, file"),
)


def _environment(*_: object, readonly: bool = False, **__: object) -> str:
    return "read" if readonly else "write"


LMDB = (
    PathProbe("lmdb.cpython:Environment.__new__", _environment, "cls, path", bytes_are_paths=True),
)
