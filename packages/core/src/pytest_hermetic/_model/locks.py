"""A lock that outlives a fork."""

from _thread import RLock

from _pytest_hermetic_child.real import Real


class Lock:
    """Enter `held`, which is reentrant. A fork gets a new one: the holder may not be there."""

    def __init__(self) -> None:
        self._renew()
        Real.at_fork(after_in_child=self._renew)

    def _renew(self) -> None:
        self.held = RLock()
