"""The part of the core that knows about pytest. It connects pytest's hooks to the guard."""


class Plugin:
    """A base for plugin objects that have no fixtures.

    pytest searches every attribute of a plugin for hooks and fixtures, which is slow. So these
    objects list only their hooks.
    """

    def __dir__(self) -> list[str]:
        return [name for name in dir(type(self)) if name.startswith("pytest_")]
