"""conftest.py imports this, so its names are bound before pytest is configured."""

from os import stat, system
from socket import create_connection
from sqlite3 import connect
from time import sleep

__all__ = ["connect", "create_connection", "retry", "sleep", "stat", "system"]


def retry(pause=sleep):
    pause(0.001)
