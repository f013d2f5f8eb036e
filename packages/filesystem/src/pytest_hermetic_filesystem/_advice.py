"""pyfakefs mends most violations, but not all. This module picks the advice for an access."""

from pytest_hermetic_filesystem._access import Access, FilesystemOperation
from pytest_hermetic_filesystem._paths import RealOs, is_inside

_FIXTURE = "Read fixed test data in a module- or session-scoped fixture. Tests will share it."
_CACHE = (
    "If {} keeps what it reads, and downloads nothing, warm it in a session-scoped fixture. Tests "
    "will share its state."
)
_S3 = (
    "boto3 cannot load its own models under pyfakefs: use upload_fileobj or download_fileobj, "
    "with an io.BytesIO."
)
_WIDER = (
    "Use the file in a module- or session-scoped fixture, and give the test what it produced. "
    "Tests will share that state."
)
_BYTES = "Pass {} an io.BytesIO in place of a path."

_OWN_HOME = (
    "Give the test a home of its own: monkeypatch.setenv({!r}, str(tmp_path)), in a test that is "
    "medium or larger."
)
_OWN_PATH = (
    "If the path is worked out earlier, or from a variable such as XDG_CONFIG_HOME or APPDATA, "
    "point that at tmp_path."
)
_ELSEWHERE = "Have the code use a path under tmp_path, in a test that is medium or larger."

GENERAL = (
    "Keep the files in memory with pyfakefs, through its fs fixture.",
    "Pass the code an io.StringIO or io.BytesIO in place of a path.",
)

# For a library's function on the way to the access, the advice that replaces the general one.
_BY_CALLER = {
    "boto3": _S3,
    "botocore": _S3,
    "s3transfer": _S3,
    "openpyxl.worksheet._writer": (
        "openpyxl writes a temporary file, even for a BytesIO: assert on the Workbook without "
        "saving it, or save it in a module-scoped fixture, whose state tests will share."
    ),
    "xlsxwriter.packager": (
        "XlsxWriter writes temporary files, even for a BytesIO: give its Workbook the option "
        "{'in_memory': True}."
    ),
    **dict.fromkeys(
        ("pandas.io.parquet", "pandas.io.feather_format", "pandas.io.orc"),
        _BYTES.format("pandas"),
    ),
    "django.core.files.storage": (
        "Django's FileSystemStorage uses the disk: put "
        "django.core.files.storage.InMemoryStorage in STORAGES."
    ),
}

# How a compiled library works in memory. It does not notice pyfakefs.
_TAKE_STREAMS = "h5py lxml PIL polars pyarrow pyogrio pypdfium2 python_calamine rasterio soundfile"
# Calls with these words work on a folder, or map a file, and no stream can stand for that.
_NEED_THE_DISK = "dataset _fs: .fs: delta memory_map MemoryMapped OSFile shutil"
_IN_MEMORY = {
    "cv2": "For an image, use cv2.imencode and cv2.imdecode.",
    "lightgbm": "For a model, use model_to_string() and Booster(model_str=...).",
    "netCDF4": "Give the Dataset diskless=True to write, or memory=... to read.",
    "numpy": "Use ndarray.tobytes and numpy.frombuffer.",
    "obstore": "Use a MemoryStore, and put bytes in it.",
    "onnxruntime": "Give the InferenceSession the model's bytes.",
    "pymupdf": "Use pymupdf.open(stream=...) and tobytes().",
    "safetensors": "Use save and load, which work on bytes.",
    "sentencepiece": "Use model_proto=..., and train with sentence_iterator and model_writer.",
    "tokenizers": "Use Tokenizer.from_str and to_str.",
    "xgboost": "For a model, use save_raw(), and give load_model the bytearray.",
}
_CADATA = "Pass the certificates' text as cadata."


def _for_compiled(call: str) -> tuple[str, ...]:
    package = call.partition(":")[0].partition(".")[0]
    if call.endswith(".load_verify_locations"):
        return _CADATA, _WIDER
    needs_disk = any(word in call for word in _NEED_THE_DISK.split())
    if package in _TAKE_STREAMS.split() and not needs_disk:
        return _BYTES.format(package), _WIDER
    return (_IN_MEMORY[package], _WIDER) if package in _IN_MEMORY else (_WIDER,)


def advice(access: Access) -> tuple[str, ...]:
    if access.folders and access.protected_by:
        is_at_home = is_inside(access.written, access.folders["home"])
        variable = "USERPROFILE" if RealOs.windows else "HOME"
        return (_OWN_HOME.format(variable), _OWN_PATH) if is_at_home else (_ELSEWHERE,)
    for place, text in _BY_CALLER.items():
        if access.came_from.passes_through(place):
            return (text,)
    if access.compiled_call:
        return _for_compiled(access.compiled_call)
    if access.only_looks and access.project_advice:
        return access.project_advice, *GENERAL
    if access.operation is not FilesystemOperation.READ:
        return GENERAL
    library = access.came_from.library
    return (*GENERAL, _CACHE.format(library) if library else _FIXTURE)
