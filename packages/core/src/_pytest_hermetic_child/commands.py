"""Reading a command line, to decide which variables the new process should get.

A Python child finds its test through a variable. A Python of another environment lacks the plugin,
so it needs PYTHONPATH as well. But a test may look at its child's environment, as with `env`, and a
script may act on PYTHONPATH. So each variable goes only where it is of use.
"""

from _pytest_hermetic_child.real import Real

_SHOW_THE_ENVIRONMENT = {"env", "printenv", "set", "export", "declare"}
_SEPARATORS = str.maketrans("|;&()`\n", ";" * 7, "'\"")
_KIND = 0o170000
_REGULAR = 0o100000


def text_of(word: object) -> str:
    path = Real.fspath(word) if hasattr(word, "__fspath__") else word
    return path.decode(errors="surrogateescape") if isinstance(path, bytes) else str(path)


def commands_in(command: object, program: object) -> "list[list[str]]":
    """Return the words of each command. A shell's line is only roughly split."""
    listed = command if isinstance(command, list | tuple) else None
    words = [text_of(word) for word in ([command] if listed is None else listed)]
    if program is not None and listed is not None:
        words[:1] = [text_of(program)]
    if words and words[0].endswith("sh") and "c" in "".join(words[1:2]) and words[1][0] == "-":
        words = words[2:3]
    elif listed is not None:
        return [words]
    return [each.split() for each in " ".join(words).translate(_SEPARATORS).split(";")]


def is_renamed(command: object, program: object) -> bool:
    """Whether our own Python is run under another name. It may then not find its environment."""
    if program is None or not (isinstance(command, list | tuple) and command):
        return False
    return text_of(program) == Real.python != text_of(command[0])


def shows_the_environment(commands: "list[list[str]]") -> bool:
    """Whether the line runs no Python, and has a command such as `env`, which prints variables."""
    if any("python" in word for words in commands for word in words):
        return False
    for words in commands:
        names = [_name(word) for word in words if word[:1] != "-" and "=" not in word]
        is_bare = len(names) == 1 and _name(words[-1]) in (names[0], "-0", "-p")
        if names == ["env"] or (is_bare and names[0] in _SHOW_THE_ENVIRONMENT):
            return True
    return False


def needs_pythonpath(commands: "list[list[str]]", has_pth: bool, path: str, cwd: str) -> bool:
    """Whether the line plainly starts a Python that may lack the plugin, and that reads PYTHONPATH.

    `has_pth` says that our own Python has the plugin's .pth file, and so needs no help.
    """
    if any("$PYTHONPATH" in word.replace("{", "") for words in commands for word in words):
        return False
    for words in commands:
        names = [word for word in words if "=" not in word]
        for place, word in enumerate(names):
            run = names[place:]
            if not _is_python(word) and (place == 0 or "/bin/" in word):
                run = _interpreter_of(word, path, cwd)
            if run and _is_python(run[0]):
                if not (has_pth and run[0] == Real.python) and _reads_pythonpath(run[1:]):
                    return True
                break
    return False


def _name(word: str) -> str:
    return word.replace("\\", "/").rpartition("/")[2]


def _is_python(word: str) -> bool:
    name = _name(word).removesuffix(".exe")
    return name.rstrip("0123456789.tw") in ("python", "pypy") or word == Real.python


def _reads_pythonpath(words: "list[str]") -> bool:
    for word in words:
        if word[:1] != "-" or word[:2] in ("-c", "-m"):
            break
        if word[:2] not in ("-W", "-X", "--") and not set("EIS").isdisjoint(word):
            return False
    return True


def _interpreter_of(program: str, path: str, cwd: str) -> "list[str]":
    """Return the Python that a script's first line names, and its options."""
    for folder in [""] if "/" in program else path.split(Real.list_separator):
        file = f"{folder}/{program}" if folder else program
        file = file if file.startswith("/") else f"{cwd}/{file}"
        try:
            if Real.stat(file).st_mode & _KIND != _REGULAR:
                continue
            descriptor = Real.open(file, Real.reading)
            try:
                first, _, rest = text_of(Real.read(descriptor, 512)).partition("\n")
            finally:
                Real.close(descriptor)
        except (OSError, ValueError):
            continue
        if rest.startswith("'''exec'"):  # how installers get round a long path
            first += " " + rest.partition("\n")[0].translate(_SEPARATORS)
        words = first[2:].split() if first.startswith("#!") else []
        return next((words[n:] for n, word in enumerate(words) if _is_python(word)), [])
    return []
