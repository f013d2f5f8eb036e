"""Setting an attribute of any object, even of a class written in C.

A probe may have to wrap `sqlite3.Connection.execute`, which Python refuses to replace. A subclass
would not do, since C code would go on making objects of the original class. So ctypes lifts the
class's immutable flag for one `setattr`. That depends on how CPython lays out a type, so each step
first checks the layout, and raises `TypeError` if it is not as expected.
"""

import contextlib
import functools
import sys
from collections.abc import Callable, Iterator
from types import BuiltinFunctionType, WrapperDescriptorType
from typing import Any

from pytest_hermetic._loading import Lazily
from pytest_hermetic._model.locks import Lock

_IMMUTABLE = 1 << 8  # Py_TPFLAGS_IMMUTABLETYPE
_STATIC_BUILTIN = 1 << 1  # _Py_TPFLAGS_STATIC_BUILTIN
_WORDS_BEFORE_FLAGS = 19  # from ob_size to tp_as_buffer, in PyTypeObject
_WORDS_BEFORE_NEW = 37  # from ob_size to tp_alloc
_WORDS_FROM_NEW_TO_VECTORCALL = 11
_TP_NEW = 65  # Py_tp_new

_constructors: dict[type, int] = {}
_unlocking = Lock()


@functools.cache
def _ctypes() -> Any:
    return Lazily.load("ctypes")


def prepare(owner: object, name: str) -> None:
    """Import ctypes now if the change will need it, since nothing may be imported under a lock."""
    if isinstance(owner, type) and (owner.__flags__ & _IMMUTABLE or _is_made_in_c(owner, name)):
        _ctypes()


def assign(owner: object, name: str, value: object) -> None:
    if isinstance(owner, type) and _is_made_in_c(owner, name):
        _drop_shortcut(owner)
        if name == "__init__":
            _keep_subclasses_working(owner)
    with _unlocked(owner):
        setattr(owner, name, value)
        if _has_dict_apart(owner):
            _dict_of(owner)[name] = value
            setattr(owner, name, value)  # again, for the caches and slots to follow
    if is_native_new(value) and isinstance(owner, type) and owner in _constructors:
        # Python fills the slot when `__new__` is replaced, but not when it is put back.
        _new_slot(owner).value = _constructors[owner]


def remove(owner: object, name: str) -> None:
    with _unlocked(owner):
        if _has_dict_apart(owner):
            del _dict_of(owner)[name]
        delattr(owner, name)  # This removes the copy that `setattr` made elsewhere.


def is_native_new(function: object) -> bool:
    return (
        type(function) is BuiltinFunctionType
        and function.__name__ == "__new__"
        and function.__self__ is not object  # That one does not call through the slot.
    )


def constructor(new: Any) -> Callable[..., Any]:
    """Return a function that makes an object of a C class, even after `__new__` has been wrapped.

    The original `__new__` would not do. It calls the function in the class's slot, and after the
    patch that is the wrapper, so the two would call each other for ever.
    """
    ctypes = _ctypes()
    owner = new.__self__
    address = _constructors.setdefault(owner, _new_slot(owner).value)
    anything = ctypes.py_object
    make = ctypes.PYFUNCTYPE(anything, anything, anything, anything)(address)
    null = anything()

    def construct(*args: Any, **kwargs: Any) -> Any:
        if not (args and isinstance(args[0], type) and type.__subclasscheck__(owner, args[0])):
            return new(*args, **kwargs)  # it raises, before it looks at the slot
        return make(anything(args[0]), anything(args[1:]), anything(kwargs) if kwargs else null)

    return construct


def _is_made_in_c(owner: type, name: str) -> bool:
    return (
        name in ("__init__", "__new__")
        and type(vars(owner).get(name)) in (BuiltinFunctionType, WrapperDescriptorType)
        and sys.implementation.name == "cpython"
    )


def _has_dict_apart(owner: object) -> bool:
    """From 3.12 the interpreter keeps the attributes of some classes where `setattr` misses them.

    In 3.13 those of `datetime` are among them.
    """
    return isinstance(owner, type) and bool(owner.__flags__ & _STATIC_BUILTIN)


def _dict_of(owner: object) -> dict[str, object]:
    ctypes = _ctypes()
    signature = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.py_object)
    found: dict[str, object] = signature(("PyType_GetDict", ctypes.pythonapi))(owner)
    return found


def _drop_shortcut(owner: type) -> None:
    """Remove Cython's fast way to call a class, since it skips `__new__` and `__init__`.

    The class works just as well without the shortcut, so the shortcut is never put back.
    """
    ctypes = _ctypes()
    distance = _WORDS_FROM_NEW_TO_VECTORCALL * ctypes.sizeof(ctypes.c_void_p)
    ctypes.c_void_p.from_address(ctypes.addressof(_new_slot(owner)) + distance).value = None
    subclasses: list[type] = type.__subclasses__(owner)
    for subclass in subclasses:
        _drop_shortcut(subclass)


def _keep_subclasses_working(owner: type) -> None:
    """Prepare the subclasses in C for the replacement of their base's `__init__`.

    Such a subclass calls its base through the base's slot. After the replacement, that slot calls
    the `__init__` of the object's own class, which is the subclass's again, and so on for ever.
    """
    subclasses: list[type] = type.__subclasses__(owner)
    for subclass in subclasses:
        if _is_made_in_c(subclass, "__init__"):
            assign(subclass, "__init__", _entered_once(subclass, owner))


def _entered_once(subclass: type, base: type) -> Callable[..., None]:
    """Wrap the subclass's `__init__`, so that a second call for one object goes to the base's."""
    original = vars(subclass)["__init__"]
    under_way: dict[int, dict[str, object]] = {}

    @functools.wraps(original)
    def initialise(self: object, /, *args: object, **kwargs: object) -> None:
        first_keywords = under_way.get(id(self))
        if first_keywords is not None:
            # The subclass has called its base, and the call has come back here. On the way it may
            # have passed the `__init__` of a further subclass, in Python, which has added the same
            # keywords as the first time. The base does not take those.
            rest = {name: value for name, value in kwargs.items() if name not in first_keywords}
            vars(base)["__init__"](self, *args, **rest)
            return
        under_way[id(self)] = kwargs
        try:
            original(self, *args, **kwargs)
        finally:
            del under_way[id(self)]

    return initialise


def _new_slot(owner: type) -> Any:
    if sys.implementation.name != "cpython":
        raise TypeError(f"{owner.__name__} cannot be changed on this Python")
    ctypes = _ctypes()
    offset = object.__basicsize__ + _WORDS_BEFORE_NEW * ctypes.sizeof(ctypes.c_void_p)
    slot = ctypes.c_void_p.from_address(id(owner) + offset)
    signature = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_int)
    if slot.value != signature(("PyType_GetSlot", ctypes.pythonapi))(owner, _TP_NEW):
        raise TypeError(f"{owner.__name__} is not laid out as expected")
    return slot


@contextlib.contextmanager
def _unlocked(owner: object) -> Iterator[None]:
    """Let a C class be changed for a moment.

    With the flag lifted, CPython's own `setattr` does the work, so its caches and slots stay right.
    """
    with _unlocking.held:  # While another thread has the flag lifted, the class only looks mutable.
        is_mutable = not isinstance(owner, type) or not owner.__flags__ & _IMMUTABLE
    if is_mutable:
        yield
        return
    assert isinstance(owner, type)
    if sys.implementation.name != "cpython":
        raise TypeError(f"{owner.__name__} cannot be changed on this Python")
    ctypes = _ctypes()
    offset = object.__basicsize__ + _WORDS_BEFORE_FLAGS * ctypes.sizeof(ctypes.c_void_p)
    flags = ctypes.c_ulong.from_address(id(owner) + offset)
    with _unlocking.held:
        if owner.__flags__ != flags.value:
            raise TypeError(f"{owner.__name__} is not laid out as expected")
        flags.value &= ~_IMMUTABLE
        try:
            yield
        finally:
            flags.value |= _IMMUTABLE
