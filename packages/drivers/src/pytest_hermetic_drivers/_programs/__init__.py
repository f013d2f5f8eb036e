"""A program such as `psql` connects where no probe sees it, so its command line is read first.

`reading` finds the commands in a line, through shells and wrappers such as `env`. `databases` knows
the clients of PostgreSQL and Redis. Only this file loads at start-up.
"""

import io
import os


class RealSystem:
    """The disk and the environment, taken at start-up, before a test can mock them.

    pyfakefs replaces such functions wherever a module holds them, but does not look in a class.
    """

    open = io.FileIO
    stat = os.stat
    listdir = os.listdir
    getcwd = os.getcwd
    environ = os.environ
    windows = os.name == "nt"
    separator = os.pathsep
    path = os.environ.get("PATH", os.defpath)
    home = os.path.expanduser("~")
