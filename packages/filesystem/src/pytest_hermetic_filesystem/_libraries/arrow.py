"""pyarrow opens files in C++. A path is charged only if its filesystem is the local one."""

from typing import Any

from pytest_hermetic import CallProbe
from pytest_hermetic_filesystem._access import Access
from pytest_hermetic_filesystem._paths import local_path
from pytest_hermetic_filesystem._rows import PathProbe, by_mode, compiled_access, finder


def _access(target: str, operation: str, given: Any, filesystem: Any) -> Access | None:
    """A filesystem written in Python is judged by what it calls."""
    path = local_path(getattr(given, "base_dir", given))  # a FileSelector has one
    if path is None:
        return None
    while type(filesystem).__name__ == "SubTreeFileSystem":
        path = filesystem.base_path + path
        filesystem = filesystem.base_fs
    is_local = filesystem is None or any(
        (kind.__module__, kind.__name__) == ("pyarrow._fs", "LocalFileSystem")
        for kind in type(filesystem).__mro__
    )
    return compiled_access(target, path, operation) if is_local else None


def _on(target: str, operation: str, argument: str, then: str = "*, filesystem") -> CallProbe:
    """`argument` lists the parameters up to the path, and `then` goes on to the filesystem."""
    find_path = finder(argument)
    is_a_filesystems_method = ":FileSystem." in target
    find_filesystem = finder("self" if is_a_filesystems_method else f"{argument}, {then}")

    def read(*args: Any, **kwargs: Any) -> Access | None:
        return _access(target, operation, find_path(args, kwargs), find_filesystem(args, kwargs))

    return CallProbe(target, read)


def _scan(target: str, argument: str) -> CallProbe:
    """A dataset only holds paths, so one that a wider fixture made is read by each scan."""
    find = finder(argument)

    def of(source: Any) -> Access | None:
        if hasattr(type(source), "children"):
            return next(filter(None, map(of, source.children)), None)
        if hasattr(type(source), "files"):
            # Asking a dataset that has no filesystem for it crashes Python. A fragment can tell.
            source = next(iter(source._get_fragments(None)), None)
        if getattr(source, "path", "<Buffer>") == "<Buffer>" or source.filesystem is None:
            return None
        access = _access(target, "read", source.path, source.filesystem)
        if access is not None:
            access.ongoing = True
        return access

    return CallProbe(target, lambda *args, **kwargs: of(find(args, kwargs)))


_PARQUET = "pyarrow.parquet.core"
_METADATA = "memory_map, decryption_properties, filesystem"

PYARROW = (
    PathProbe(
        "pyarrow.lib:OSFile.__new__", by_mode("cls, path, mode"), "cls, path", bytes_are_paths=True
    ),
    PathProbe("pyarrow.lib:memory_map", by_mode("path, mode"), bytes_are_paths=True),
    PathProbe("pyarrow.lib:create_memory_map", "write", bytes_are_paths=True),
    PathProbe("pyarrow.lib:MemoryMappedFile.create", "write", bytes_are_paths=True),
    PathProbe("pyarrow.lib:input_stream", "read", "source"),
    PathProbe("pyarrow.lib:output_stream", "write", "source"),
    PathProbe("pyarrow.lib:CompressedInputStream.__init__", "read", "self, stream"),
    PathProbe("pyarrow.lib:CompressedOutputStream.__init__", "write", "self, stream"),
    PathProbe("pyarrow.lib:MessageReader.open_stream", "read", "source"),
    PathProbe("pyarrow.ipc:RecordBatchFileReader.__init__", "read", "self, source"),
    PathProbe("pyarrow.ipc:RecordBatchStreamReader.__init__", "read", "self, source"),
    PathProbe("pyarrow.ipc:RecordBatchFileWriter.__init__", "write", "self, sink"),
    PathProbe("pyarrow.ipc:RecordBatchStreamWriter.__init__", "write", "self, sink"),
    PathProbe("pyarrow._csv:read_csv", "read", "input_file"),
    PathProbe("pyarrow._csv:open_csv", "read", "input_file"),
    PathProbe("pyarrow._csv:write_csv", "write", "data, output_file"),
    PathProbe("pyarrow._csv:CSVWriter.__init__", "write", "self, sink"),
    PathProbe("pyarrow._json:read_json", "read", "input_file"),
    PathProbe("pyarrow._json:open_json", "read", "input_file", optional=True),  # from 20
    PathProbe("pyarrow.feather:read_table", "read", "source"),
    PathProbe("pyarrow.feather:read_feather", "read", "source"),
    PathProbe("pyarrow.feather:write_feather", "write", "df, dest"),
    PathProbe("pyarrow.orc:ORCFile.__init__", "read", "self, source"),
    PathProbe("pyarrow.orc:ORCWriter.__init__", "write", "self, where"),
    _on("pyarrow.orc:read_table", "read", "source", "columns, filesystem"),
    PathProbe("pyarrow._parquet:ParquetReader.open", "read", "self, source"),
    PathProbe("pyarrow._parquet:FileMetaData.write_metadata_file", "write", "self, where"),
    _on(f"{_PARQUET}:read_table", "read", "source"),
    _on(f"{_PARQUET}:read_metadata", "read", "where", _METADATA),
    _on(f"{_PARQUET}:read_schema", "read", "where", _METADATA),
    _on(f"{_PARQUET}:ParquetFile.__init__", "read", "self, source"),
    _on(f"{_PARQUET}:ParquetDataset.__init__", "read", "self, path_or_paths", "filesystem"),
    _on(f"{_PARQUET}:ParquetWriter.__init__", "write", "self, where", "schema, filesystem"),
    _on(f"{_PARQUET}:write_metadata", "write", "schema, where", "collector, filesystem"),
    _on(f"{_PARQUET}:write_to_dataset", "write", "table, root_path", "columns, filesystem"),
    _on("pyarrow.dataset:dataset", "read", "source", "schema, format, filesystem"),
    _on("pyarrow.dataset:parquet_dataset", "read", "metadata_path", "schema, filesystem"),
    _on("pyarrow.dataset:write_dataset", "write", "data, base_dir"),
    _on("pyarrow._dataset:FileFormat.inspect", "read", "self, file", "filesystem"),
    _scan("pyarrow._dataset:Scanner.from_dataset", "dataset"),
    _scan("pyarrow._dataset:Scanner.from_fragment", "fragment"),
    _on("pyarrow.fs:copy_files", "write", "source, destination", "on, destination_filesystem"),
    _on("pyarrow.fs:copy_files", "read", "source", "destination, source_filesystem"),
    *(
        _on(f"pyarrow._fs:FileSystem.{name}", operation, f"self, {argument}")
        for name, operation, argument in (
            ("get_file_info", "stat", "paths_or_selector"),
            ("create_dir", "create", "path"),
            ("delete_dir", "delete", "path"),
            ("delete_dir_contents", "delete", "path"),
            ("delete_file", "delete", "path"),
            ("move", "modify", "src"),
            ("copy_file", "write", "src, dest"),
            ("open_input_file", "read", "path"),
            ("open_input_stream", "read", "path"),
            ("open_output_stream", "write", "path"),
            ("open_append_stream", "write", "path"),
        )
    ),
)
