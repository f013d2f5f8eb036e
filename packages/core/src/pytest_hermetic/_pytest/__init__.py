"""Everything that knows about pytest."""


class Plugin:
    """pytest searches every attribute of a plugin for fixtures, which is slow. These have none."""

    def __dir__(self) -> list[str]:
        return [name for name in dir(type(self)) if name.startswith("pytest_")]
