"""Print the public surface as JSON. At a release, store that as surface.json."""

import contextlib
import enum
import importlib
import importlib.metadata
import inspect
import io
import json
import re
import sys
import tempfile

import pytest

PREFIXES = ("hermetic", "test_categories", "test-categories", "test-size", "network-")


def parameters(function):
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return None
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in signature.parameters.values()
    ]


def ours(thing):
    return (getattr(thing, "__module__", None) or "").startswith("pytest_hermetic")


def members(cls):
    """Yield the attributes that the project's own classes give it, annotated ones included."""
    for base in filter(ours, cls.__mro__):
        for name in {*vars(base), *inspect.get_annotations(base)}:
            if not name.startswith(("_", "model_")):
                value = inspect.getattr_static(cls, name, None)
                yield name, parameters(value) if inspect.isfunction(value) else None


def names(surface):
    packages = (
        each.module.split(".")[0]
        for each in importlib.metadata.entry_points(group="pytest_hermetic")
    )
    for module_name in ("pytest_hermetic", "pytest_hermetic.testing", *packages):
        module = importlib.import_module(module_name)
        for name in getattr(module, "__all__", ()):
            thing, path = getattr(module, name), f"{module_name}.{name}"
            is_enum = isinstance(thing, enum.EnumType)
            surface[path] = None if is_enum else parameters(thing)
            if isinstance(thing, type):
                surface |= {f"{path}.{member}": value for member, value in members(thing)}
                surface |= {
                    f"{path} is a {b.__name__}": None
                    for b in thing.__mro__[1:]
                    if b.__name__ in importlib.import_module("pytest_hermetic").__all__
                }
            if is_enum:
                surface |= {f"{path} has the value {each.value}": None for each in thing}


class Options:
    def __init__(self, surface):
        self.surface = surface

    def pytest_collection_finish(self, session):
        from pytest_hermetic._pytest.start.run import setup_of
        from pytest_hermetic._settings.schemas import CORE_TABLES
        from pytest_hermetic._settings.validation import fields_of

        config = session.config
        surface = self.surface
        for group in config._parser._groups:
            for flag in (name for option in group.options for name in option.names()):
                if any(word in flag for word in PREFIXES):
                    surface[f"flag {flag}"] = None
        surface |= {
            f"ini key {key}": None for key in config._parser._inidict if key.startswith(PREFIXES)
        }
        tables = dict(CORE_TABLES)
        for name, blocker in setup_of(config)._packages.blockers.items():
            tables[name] = ["enforcement", *fields_of(blocker.Settings)]
        for table, keys in tables.items():
            for key in keys or [""]:
                surface[f"setting {f'{table}.{key}'.strip('.')}"] = None
        for name, hook in vars(config.pluginmanager.hook).items():
            if name.startswith("pytest_hermetic_"):
                surface |= {
                    f"hook {name}{each}": None
                    for each in ("", *map(" gets {}".format, hook.spec.argnames))
                }


def run_pytest(*arguments, plugins=(), expected):
    """Return its output. If it has crashed, part of the surface would be missing, so stop."""
    with tempfile.TemporaryDirectory() as empty, contextlib.redirect_stdout(io.StringIO()) as out:
        options = [empty, "--rootdir", empty, "-p", "no:cacheprovider", "--color=no"]
        status = pytest.main([*options, *arguments], list(plugins))
    if status != expected:
        sys.exit(f"pytest ended with {status!r}:\n{out.getvalue()}")
    return out.getvalue()


def fixtures(surface):
    listing = run_pytest("--fixtures", expected=pytest.ExitCode.OK)
    line = r"^(\w+)(?: \[(\w+) scope\])? -- .*pytest_hermetic"
    for name, scope in re.findall(line, listing, re.MULTILINE):
        surface[f"fixture {name}, of {scope or 'function'} scope"] = None


def describe():
    surface = {}
    run_pytest(plugins=[Options(surface)], expected=pytest.ExitCode.NO_TESTS_COLLECTED)
    fixtures(surface)
    names(surface)
    for extra in importlib.metadata.metadata("pytest-hermetic").get_all("Provides-Extra"):
        surface[f"extra {extra}"] = None
    return surface


if __name__ == "__main__":
    lines = (f"{json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(describe().items()))
    print("{\n" + ",\n".join(lines) + "\n}")
