"""Finding an import on the call stack, and keeping the plugin's own frames out of tracebacks.

A test is not charged for what a module does as it is imported. And an error that passes through one
of our wrappers must have the traceback that it would have had without it.
"""

from sys import _getframe

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import FrameType

IMPORT_SYSTEM = frozenset(
    {
        "importlib._bootstrap",
        "importlib._bootstrap_external",
        "_frozen_importlib",
        "_frozen_importlib_external",
        "zipimport",
    }
)
RUNNER = "_pytest.runner"


def innermost_import() -> "FrameType | None":
    """Return the frame of the import under way. Inside a test, look no further than the test."""
    frame: FrameType | None = _getframe(1)
    while frame is not None:
        module = frame.f_globals.get("__name__")
        if module == RUNNER:
            break
        if type(module) is str and module in IMPORT_SYSTEM:
            return frame
        frame = frame.f_back
    return None


def drop_own_frames(error: BaseException) -> None:
    """Take our frames off the traceback. Follow it with a bare `raise`, which adds no frame."""
    entry = error.__traceback__
    while entry is not None and _is_own(entry.tb_frame.f_globals):
        entry = entry.tb_next
    BaseException.with_traceback(error, entry)  # a frozen dataclass refuses an assignment


def _is_own(names: "dict[str, object]") -> bool:
    return "__tracebackhide__" in names and "pytest_hermetic" in str(names.get("__name__"))


class _OwnFramesDropped:
    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: "BaseException | None", entry: object) -> None:
        if error is not None:
            drop_own_frames(error)


own_frames_dropped = _OwnFramesDropped()
