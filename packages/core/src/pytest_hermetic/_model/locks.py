"""A lock that outlives a fork."""

import os
from _thread import RLock


class Lock:
    """Reentrant. A fork gets a new one, since the thread that held it may not be there."""

    def __init__(self) -> None:
        self._renew()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._renew)

    def _renew(self) -> None:
        self._lock = RLock()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()
