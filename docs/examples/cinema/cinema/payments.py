import time
from collections.abc import Callable


def charge(attempt: Callable[[], bool]) -> bool:
    if attempt():
        return True
    time.sleep(0.2)
    return attempt()
