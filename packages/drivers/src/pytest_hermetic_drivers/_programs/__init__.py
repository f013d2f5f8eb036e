"""Reading a command line before its program starts.

`reading` finds the commands in it, through shells and wrappers such as `env`. `databases` knows the
clients of PostgreSQL and Redis. Only this file loads at start-up.
"""

import io
import os


class Real:
    """Taken at start-up, and kept in a class, where neither pyfakefs nor a mock reaches."""

    open, stat, listdir, getcwd, environ = io.FileIO, os.stat, os.listdir, os.getcwd, os.environ
    windows, separator = os.name == "nt", os.pathsep
    path, home = os.environ.get("PATH", os.defpath), os.path.expanduser("~")
