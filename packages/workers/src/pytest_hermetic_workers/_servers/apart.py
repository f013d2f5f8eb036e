"""Starting a helper that must outlive pytest for a moment, to clean up after it."""

import subprocess
import sys
from typing import Any

APART: dict[str, Any]
"""Arguments for `Popen` that put a process out of reach of Ctrl-C, and of a closing terminal."""

if sys.platform == "win32":
    # Both reach every process of a console. This flag gives it an unseen console of its own.
    APART = {"creationflags": subprocess.CREATE_NO_WINDOW}
else:
    APART = {"start_new_session": True}
