import time
from collections.abc import Callable


def charge(attempt: Callable[[], bool], pause: Callable[[float], None] = time.sleep) -> bool:
    for delay in (0.01, 0.02):
        if attempt():
            return True
        pause(delay)
    return attempt()
