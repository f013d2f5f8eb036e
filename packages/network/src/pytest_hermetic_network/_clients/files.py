"""Some libraries take a URL in place of a path, and fetch it in C. These probes see that."""

import os
import re
import sys
from collections.abc import Callable, Sequence

from pytest_hermetic_network._addresses import servers_reached_by
from pytest_hermetic_network._clients.curl import first_hop
from pytest_hermetic_network._rows import Finder, endpoints_at, rows
from pytest_hermetic_network._stores import servers_of
from pytest_hermetic_network._traffic import Endpoint

Reader = Callable[[str], list[Endpoint]]

_ARCHIVES_AND_DRIVERS = (
    r"(?i)^(/vsi(zip|gzip|tar|7z|rar)/+\{?|(zip|gzip|tar)\+|vrt://|\w{2,}:\"?(?=\w+://|/vsi))"
)
_STORES = {"s3": "s3", "gs": "gs", "az": "az", "adls": "az"}
_FFMPEG = """ftp http https mms mmsh mmst rist rtmp rtmps rtp rtsp rtsps sftp srt tcp tls udp"""


def _by_curl(url: str) -> list[Endpoint]:
    if url.lower().startswith(("http://", "https://", "ftp://")):
        return [first_hop(url, {})]
    return servers_of(url)


def _gdal(name: str) -> list[Endpoint]:
    """GDAL wraps a URL in the names of archives and drivers, as in `/vsizip//vsis3/shop/a.zip`."""
    while re.match(_ARCHIVES_AND_DRIVERS, name):
        inner = re.sub(_ARCHIVES_AND_DRIVERS, "", name)
        name = f"/{inner}" if inner.startswith("vsi") else inner
    if name[:3].upper() == "PG:":
        return servers_reached_by(name[3:])
    found = re.match(r"/vsi(\w+?)(?:_streaming)?(?:/|\?(?:.*&)?url=)(.*)", name)
    if found:
        kind = found[1]
        rest = found[2].replace("%3A", ":").replace("%2F", "/")
        if kind not in (*_STORES, "curl", "webhdfs"):
            return []
        name = f"{_STORES[kind]}://{rest}" if kind in _STORES else rest
    if name.startswith("s3://"):
        # rasterio keeps the options of a `rasterio.Env` in GDAL, not in the environment.
        option = getattr(sys.modules.get("rasterio._env"), "get_gdal_config", os.environ.get)
        return servers_of(name, {"endpoint": option("AWS_S3_ENDPOINT")})
    return _by_curl(name)


def _netcdf(name: str) -> list[Endpoint]:
    without_options = re.sub(r"^(\[[^]]*\])+", "", name)
    return _by_curl(re.sub(r"^(dap4|dods)://", "http://", without_options))


def _ffmpeg(name: str) -> list[Endpoint]:
    scheme, is_url, _ = name.partition("://")
    return endpoints_at(name) if is_url and scheme.lower() in _FFMPEG.split() else []


def _libxml2(name: str) -> list[Endpoint]:
    """The wheels of lxml 6 have no client of their own."""
    features = getattr(sys.modules["lxml.etree"], "LIBXML_FEATURES", ("http", "ftp"))
    scheme, is_url, _ = name.partition("://")
    return endpoints_at(name) if is_url and scheme in {"http", "ftp"} & {*features} else []


def _at(read: Reader, *arguments: tuple[int, str]) -> Finder:
    def find(*args: object, **given: object) -> list[Endpoint]:
        if given.get("opener") or given.get("memory") is not None:
            return []  # Python code supplies the bytes.
        names = (args[at] if at < len(args) else given.get(name) for at, name in arguments)
        return [server for name in names if isinstance(name, str) for server in read(name)]

    return find


def _xml(*args: object, **given: object) -> Sequence[Endpoint]:
    """lxml's default parser refuses to fetch. Another cannot be asked whether it would."""
    parser = args[1] if len(args) > 1 else given.get("parser")
    return [] if parser is None else _at(_libxml2, (0, "source"))(*args, **given)


def _hdf5(*args: object, **given: object) -> Sequence[Endpoint]:
    driver = args[3] if len(args) > 3 else given.get("driver")
    return _at(_by_curl, (1, "name"))(*args, **given) if driver == "ros3" else []


_SOURCE = _at(_gdal, (0, "path_or_buffer"))
PROBES = (
    *rows("rasterio:", "open", _at(_gdal, (0, "fp"))),
    *rows("rasterio.shutil:", "delete exists", _at(_gdal, (0, "path"))),
    *rows("rasterio.shutil:", "copy copyfiles", _at(_gdal, (0, "src"), (1, "dst"))),
    *rows("pyogrio.raw:", "open_arrow read read_arrow", _SOURCE),
    *rows("pyogrio.core:", "list_layers read_bounds read_info", _SOURCE),
    *rows("pyogrio.raw:", "write", _at(_gdal, (0, "path"))),
    *rows("pyogrio.raw:", "write_arrow", _at(_gdal, (1, "path"))),
    *rows("netCDF4._netCDF4:Dataset.", "__init__", _at(_netcdf, (1, "filename"))),
    *rows("h5py._hl.files:File.", "__init__", _hdf5),
    *rows("cv2:VideoCapture. cv2:VideoWriter.", "__init__ open", _at(_ffmpeg, (1, "filename"))),
    *rows("lxml.etree:", "parse", _xml),
    *rows("lxml.etree:", "DTD.__init__ XMLSchema.__init__", _at(_libxml2, (1, "file"))),
)
