"""These libraries for images, fonts and sound open files in C. The probes read their paths."""

from pytest_hermetic_filesystem._rows import Chooser, PathProbe, by_mode

_STORAGE_WRITES = 3
_STORAGE_IN_MEMORY = 4


def _storage(
    self: object, filename: object, flags: object = 0, *_: object, **__: object
) -> str | None:
    if not isinstance(flags, int) or flags & _STORAGE_IN_MEMORY:
        return None
    return "write" if flags & _STORAGE_WRITES else "read"


def _video(operation: str) -> Chooser:
    """In place of a file's name, OpenCV also takes a GStreamer pipeline."""
    return lambda self, filename, *_, **__: None if " ! " in str(filename) else operation


CV2 = (
    *(
        PathProbe(f"cv2:{name}", operation, "filename", optional=optional)
        for names, operation, optional in (
            ("imread imreadmulti imcount haveImageReader", "read", False),
            ("imwrite imwritemulti", "write", False),
            ("imreadanimation imreadWithMetadata", "read", True),  # from 4.11 and 4.12
            ("imwriteanimation imwriteWithMetadata", "write", True),
        )
        for name in names.split()
    ),
    PathProbe("cv2:readOpticalFlow", "read"),
    PathProbe("cv2:writeOpticalFlow", "write"),
    PathProbe("cv2:dnn.readNet", "read", "model"),
    PathProbe("cv2:dnn.readNetFromONNX", "read", "onnxFile"),
    *(
        PathProbe(f"cv2:{kind}.{method}", operation, "self, filename")
        for kind, operation in (
            ("VideoCapture", _video("read")),
            ("VideoWriter", _video("write")),
            ("FileStorage", _storage),
        )
        for method in ("__init__", "open")
    ),
    # OpenCV 5 has moved it out of the main package.
    PathProbe("cv2:CascadeClassifier.__init__", "read", "self, filename", optional=True),
    PathProbe("cv2:CascadeClassifier.load", "read", "self, filename", optional=True),
)

PIL = (
    PathProbe("PIL.ImageFont:FreeTypeFont.__init__", "read", "self, font", bytes_are_paths=True),
)

SOUNDFILE = (
    PathProbe(
        "soundfile:SoundFile.__init__",
        by_mode("self, file, mode"),
        "self, file",
        bytes_are_paths=True,
    ),
)
