"""A lock that still works after `os.fork`.

If another thread holds an ordinary lock at the moment of a fork, the child can never get it, since
that thread does not exist there. So the child gets a new one.
"""

from _thread import RLock

from _pytest_hermetic_child.real import Real


class Lock:
    """Use it as `with lock.held:`. A thread that holds it may take it again."""

    def __init__(self) -> None:
        self._renew()
        Real.at_fork(after_in_child=self._renew)

    def _renew(self) -> None:
        self.held = RLock()
