"""Makes Django use the worker's database as its test database.

Django would make another beside it, which child processes would not see, the reset would not
cover, and a killed run would leave behind.
"""

import sys
from collections.abc import Callable
from typing import Any


def adopt(database: str) -> bool:
    """Return whether any of Django's connections leads to a database of the worker's."""
    if "django.db" not in sys.modules or not sys.modules["django.conf"].settings.configured:
        return True
    connections = sys.modules["django.db"].connections
    ours = [each for each in connections.all() if database in str(each.settings_dict["NAME"])]
    for connection in ours:
        connection.settings_dict["TEST"]["NAME"] = connection.settings_dict["NAME"]
        for step in ("create_test_db", "destroy_test_db"):
            setattr(connection.creation, step, _keeping(getattr(connection.creation, step)))
    return bool(ours)


def _keeping(step: Callable[..., Any]) -> Callable[..., Any]:
    def keep(*args: Any, **kwargs: Any) -> Any:
        kwargs.pop("keepdb", None)
        # destroy_test_db(old_name, verbosity, keepdb) is called with all three by position.
        return step(*args[:2], keepdb=True, **kwargs)

    return keep
