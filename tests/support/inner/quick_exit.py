"""A plugin for the pytest processes that tests start, which spares them collecting garbage.

With the drivers imported, that is a third of a short run. Most of it comes at the exit, when
pytest and then Python walk through every object.
"""

import gc

gc.set_threshold(50_000)


def pytest_unconfigure():
    gc.freeze()
