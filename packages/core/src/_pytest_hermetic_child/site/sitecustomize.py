"""The way into a Python that lacks the plugin. This folder comes first in its PYTHONPATH.

It takes the folder out again, and hands over to the environment's own sitecustomize. Any Python
must be able to run it, 2.7 too.
"""

import os
import sys


def _start():  # type: () -> None
    folder = os.path.dirname(__file__)
    entries = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    others = ["" if each == folder + "/" else each for each in entries if each != folder]
    if others:
        os.environ["PYTHONPATH"] = os.pathsep.join(others)
    else:
        del os.environ["PYTHONPATH"]
    sys.path[:] = [each for each in sys.path if each != folder]
    sys.path_importer_cache.pop(folder, None)
    if sys.hexversion < 0x030B0000:
        os.environ.pop("PYTEST_HERMETIC_CHILD", None)
    elif "PYTEST_HERMETIC_CHILD" in os.environ:  # or else a .pth file has come first
        sys.path.insert(0, os.path.dirname(os.path.dirname(folder)))
        try:
            __import__("_pytest_hermetic_child").first_stage(has_pth=False)
        finally:
            sys.path_importer_cache.pop(sys.path.pop(0), None)


_start()
_this_module = sys.modules.pop(__name__)  # Python 2 empties a module that nothing refers to.
__import__(__name__)  # Python passes over the ImportError, if there is no other.
