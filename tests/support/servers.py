"""Servers that stand for a developer's own."""

import secrets
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psycopg

from pytest_hermetic_workers._postgres.programs import Installation, verifier
from pytest_hermetic_workers._redis import programs as redis_programs
from pytest_hermetic_workers._servers import programs
from pytest_hermetic_workers._worker import owners, scratch


@contextmanager
def postgres():
    installation = Installation(programs.find()["postgres"], secrets.token_hex(16), {})
    directory = installation.make_directory()
    try:
        url = installation.start(directory)
        with psycopg.connect(url) as connection:  # This makes logging in quick.
            connection.execute(f"ALTER ROLE postgres PASSWORD '{verifier(installation.password)}'")
        yield url
    finally:
        scratch.remove(directory)
        installation.close()


@contextmanager
def redis():
    directory = scratch.make(Path(tempfile.gettempdir()), owners.tag(), "suite")
    try:
        yield redis_programs.start(programs.find()["redis"], directory, "", {"databases": "16"})
    finally:
        scratch.remove(directory)
