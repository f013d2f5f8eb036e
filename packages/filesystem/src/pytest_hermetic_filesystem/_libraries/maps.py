"""Libraries built on GDAL, whose virtual filesystems have names that look like paths."""

from typing import Any

from pytest_hermetic import CallProbe
from pytest_hermetic_filesystem._access import Access
from pytest_hermetic_filesystem._paths import local_path
from pytest_hermetic_filesystem._rows import Chooser, by_mode, compiled_access, finder

_ARCHIVES = ("/vsizip/", "/vsigzip/", "/vsitar/", "zip://", "gzip://", "tar://")


def _file(given: Any) -> str | None:
    while isinstance(given, str) and given.startswith(_ARCHIVES):
        given = given.removeprefix(next(filter(given.startswith, _ARCHIVES)))
    path = local_path(given)
    if path is None or path.lstrip().startswith(("/vsi", "vsi", "{", "<")):
        return None  # memory, a server, or the GeoJSON or XML itself
    driver, colon, _ = path.partition(":")
    return None if colon and len(driver) > 1 and driver.isalnum() else path  # as in PG:dbname=


def _gdal(target: str, operation: str | Chooser, argument: str) -> CallProbe:
    find = finder(argument)

    def read(*args: Any, **kwargs: Any) -> Access | None:
        path = _file(find(args, kwargs))
        if path is None or kwargs.get("driver") in ("MEM", "Memory") or kwargs.get("opener"):
            return None
        chosen = operation(*args, **kwargs) if callable(operation) else operation
        return None if chosen is None else compiled_access(target, path, chosen)

    return CallProbe(target, read)


RASTERIO = (
    _gdal("rasterio:open", by_mode("fp, mode"), "fp"),
    _gdal("rasterio.shutil:exists", "stat", "path"),
    _gdal("rasterio.shutil:delete", "delete", "path"),
    _gdal("rasterio.shutil:copy", "write", "src, dst"),
    _gdal("rasterio.shutil:copyfiles", "write", "src, dst"),
)

PYOGRIO = (
    *(
        _gdal(f"pyogrio.{target}", "read", "path_or_buffer")
        for target in (
            *("raw:read", "raw:read_arrow", "raw:open_arrow"),
            *("core:list_layers", "core:read_bounds", "core:read_info"),
        )
    ),
    _gdal("pyogrio.raw:write", "write", "path"),
    _gdal("pyogrio.raw:write_arrow", "write", "arrow_obj, path"),
)
