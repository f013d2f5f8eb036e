"""The package's errors. None is an `OSError`, which clients retry."""


class ResourceError(Exception):
    """A resource cannot be had. The message says why, and what to do."""


class ServerError(Exception):
    """A problem with a server, in words that are ready to show: no secret is left in them."""


class RefusedConnectionError(Exception):
    """A connection or a command would have reached data that is not the worker's."""
