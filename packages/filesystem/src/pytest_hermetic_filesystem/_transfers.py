"""`shutil.copy` makes many accesses, but the user should read of one: "copy a to b".

So once an access is a violation, this module looks on the stack for the copy or move that made it.
A probe on `shutil.copy` itself would also see the copies that pyfakefs keeps in memory.
"""

from _thread import _local
from types import FrameType

from pytest_hermetic import Origin
from pytest_hermetic_filesystem._paths import RealOs, is_inside

# The function: its verb, and the names of its arguments for the source and the destination.
_FUNCTIONS = {
    "shutil:copy": ("copy", "src", "dst"),
    "shutil:copy2": ("copy", "src", "dst"),
    "shutil:copyfile": ("copy", "src", "dst"),
    "shutil:copytree": ("copy", "src", "dst"),
    "shutil:copymode": ("copy the mode of", "src", "dst"),
    "shutil:copystat": ("copy the metadata of", "src", "dst"),
    "shutil:move": ("move", "src", "dst"),
    "pathlib:Path.copy": ("copy", "self", "target"),
    "pathlib:Path.copy_into": ("copy", "self", "target_dir"),
    "pathlib:Path.move": ("move", "self", "target"),
    "pathlib:Path.move_into": ("move", "self", "target_dir"),
}

_latest = _local()
"""For each thread, the `call` and the `destination` of its last transfer."""


class Transfer:
    """One call of those functions, which `frame_id` tells from any other."""

    def __init__(self, verb: str, source: str, destination: str, frame_id: int) -> None:
        self.verb = verb
        self.source = source
        self.destination = destination
        # Warn mode lets the call go on, and its later steps are not further violations.
        # On the way, shutil adds the file's name to a destination that is a folder.
        is_same_call = getattr(_latest, "call", None) == (frame_id, source)
        self.was_seen_before = is_same_call and is_inside(destination, _latest.destination)
        _latest.destination = destination
        _latest.call = frame_id, source


def transfer_under_way(origin: Origin) -> Transfer | None:
    """These functions call each other. Return the outermost call, which is the user's own."""
    calls = [caller for caller in origin.callers if caller in _FUNCTIONS]
    if not calls:
        return None
    verb, source_name, destination_name = _FUNCTIONS[calls[-1]]
    remaining = calls.count(calls[-1])
    frame: FrameType | None = RealOs.getframe()
    while frame is not None:
        if f"{frame.f_globals.get('__name__')}:{frame.f_code.co_qualname}" == calls[-1]:
            remaining -= 1
        if not remaining:
            try:
                source = RealOs.fsdecode(frame.f_locals[source_name])
                destination = RealOs.fsdecode(frame.f_locals[destination_name])
            except (KeyError, TypeError):
                return None
            return Transfer(verb, source, destination, id(frame))
        frame = frame.f_back
    return None
