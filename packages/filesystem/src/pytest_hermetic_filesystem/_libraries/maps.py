"""rasterio and pyogrio open files through GDAL, where `/vsimem/a.tif` only looks like a path."""

from typing import Any

from pytest_hermetic import CallProbe
from pytest_hermetic_filesystem._access import Access
from pytest_hermetic_filesystem._paths import local_path
from pytest_hermetic_filesystem._rows import Chooser, by_mode, reader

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
    read = reader(target, operation, argument, _file)

    def unless_in_memory(*args: Any, **kwargs: Any) -> Access | None:
        is_in_memory = kwargs.get("driver") in ("MEM", "Memory") or kwargs.get("opener")
        return None if is_in_memory else read(*args, **kwargs)

    return CallProbe(target, unless_in_memory)


RASTERIO = (
    _gdal("rasterio:open", by_mode("fp, mode"), "fp"),
    _gdal("rasterio.shutil:exists", "stat", "path"),
    _gdal("rasterio.shutil:delete", "delete", "path"),
    _gdal("rasterio.shutil:copy", "write", "src, dst"),
    _gdal("rasterio.shutil:copyfiles", "write", "src, dst"),
)

PYOGRIO = (
    _gdal("pyogrio.raw:read", "read", "path_or_buffer"),
    _gdal("pyogrio.raw:read_arrow", "read", "path_or_buffer"),
    _gdal("pyogrio.raw:open_arrow", "read", "path_or_buffer"),
    _gdal("pyogrio.core:list_layers", "read", "path_or_buffer"),
    _gdal("pyogrio.core:read_bounds", "read", "path_or_buffer"),
    _gdal("pyogrio.core:read_info", "read", "path_or_buffer"),
    _gdal("pyogrio.raw:write", "write", "path"),
    _gdal("pyogrio.raw:write_arrow", "write", "arrow_obj, path"),
)
