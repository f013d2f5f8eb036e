"""pyarrow reaches object stores, HDFS and Flight servers from C++. These probes see it do so."""

from typing import Any

from pytest_hermetic_network._rows import Clients, endpoints_at, rows
from pytest_hermetic_network._stores import servers_of
from pytest_hermetic_network._traffic import LISTEN, Endpoint

_FILESYSTEM = """copy_file create_dir delete_dir delete_dir_contents delete_file get_file_info move
    open_append_stream open_input_file open_input_stream open_output_stream"""
_SCANS = "count_rows head scanner take to_batches to_table"
_FLIGHT = """authenticate authenticate_basic_token do_action do_exchange do_get do_put
    get_flight_info get_schema list_actions list_flights wait_for_available"""


def _filesystem(filesystem: Any, /, *_: object, **__: object) -> list[Endpoint]:
    if isinstance(filesystem, str):
        return servers_of(filesystem)
    # The class is asked, so that no code of a filesystem written in Python runs.
    homes: dict[str, Any] = {each.__module__: each for each in type(filesystem).__mro__}
    if any(each.__name__ == "SubTreeFileSystem" for each in type(filesystem).__mro__):
        return _filesystem(filesystem.base_fs)
    for module, scheme in (("s3", "s3"), ("gcs", "gs"), ("azure", "az"), ("hd", "")):
        cls = homes.get(f"pyarrow._{module}fs")
        if cls:
            options: Any = cls.__reduce__(filesystem)[1][0]  # they show only in a pickle
            return servers_of(f"{scheme}://", options) if scheme else _hadoop(None, **options)
    return []


def _path(path: object, filesystem: object = None, **_: object) -> list[Endpoint]:
    return servers_of(path) if filesystem is None else _filesystem(filesystem)


def _from_uri(uri: object) -> list[Endpoint]:
    """Only HDFS connects at once, and S3 when it has to ask for the bucket's region."""
    text = uri if isinstance(uri, str) else ""
    asks = text.startswith("s3://") and not ("region=" in text or "endpoint_override=" in text)
    return servers_of(text) if asks or text.startswith(("hdfs://", "viewfs://")) else []


def _hadoop(_: object, /, host: object, port: object = 8020, **__: object) -> list[Endpoint]:
    return [Endpoint.of(each.host, each.port or port) for each in endpoints_at(host)]


def _fragment(fragment: object, /, *_: object, **__: object) -> list[Endpoint]:
    return _filesystem(getattr(fragment, "filesystem", None))


def _dataset(dataset: Any, /, *_: object, **__: object) -> list[Endpoint]:
    # Asking a dataset of buffers for its filesystem crashes the interpreter. A fragment is safe.
    is_of_files = type(dataset).__name__ == "FileSystemDataset"
    # The public `get_fragments` refuses a dataset that has been filtered.
    return _fragment(next(dataset._get_fragments(None), None)) if is_of_files else []


def _location(_: object, /, location: object = None, *__: object, **___: object) -> list[Endpoint]:
    return endpoints_at(getattr(location, "uri", location) or "localhost")


PROBES = (
    # Every reader and writer that takes a URL or a filesystem begins here.
    *rows("pyarrow.fs:", "_resolve_filesystem_and_path", _path),
    *rows("pyarrow._fs:FileSystem.", _FILESYSTEM, _filesystem),
    *rows("pyarrow._fs:FileSystem.", "from_uri", _from_uri),
    *rows("pyarrow._s3fs:", "resolve_s3_region", lambda bucket: servers_of("s3://")),
    *rows("pyarrow._hdfs:HadoopFileSystem.", "__init__", _hadoop),
    *rows("pyarrow._dataset:Dataset.", _SCANS, _dataset),
    *rows("pyarrow._dataset:Fragment.", _SCANS, _fragment),
    *Clients(_location).rows("pyarrow._flight:FlightClient", "__init__", _FLIGHT, lazy=True),
    *rows("pyarrow._flight:FlightServerBase.", "__init__", _location, LISTEN),
)
