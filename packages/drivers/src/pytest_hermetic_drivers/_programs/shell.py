"""A test is charged only for the commands that a shell's line is sure to run.

In `cd app && curl a.com || curl b.com`, the first curl counts and the second does not. This module
walks the line's tokens, and follows what `cd`, `export` and `set` do to later commands.
"""

from contextlib import suppress

from pytest_hermetic_drivers._programs.command import Command
from pytest_hermetic_drivers._programs.tokens import UNKNOWN, Lexer, Token, Unsure

# These are run for their effect, and not as a question, so what follows `&&` is meant to run.
_EXPECTED_TO_SUCCEED = """: . cat cd chmod cp curl echo export git ln ls mkdir mv npm pip printf pwd
    rm set sleep source tar tee touch true umask unset uv wget"""
_GIT_QUESTIONS = "cat-file diff diff-index grep ls-remote merge-base rev-parse show-ref"
# After these, the rest may not run, or may mean something else.
_LAST = "alias break continue eval exit hash kill logout return shopt source ."
_ENDS = ("", ")", "}", "then", "elif", "else", "fi", "do", "done")


class _Scope:
    """The state of one shell or subshell. `base` holds its variables and its working folder."""

    def __init__(self, command: Command, stops_on_error: bool) -> None:
        self.base = command.running([])
        self.stops_on_error = stops_on_error
        self.ended = False

    def child(self) -> "_Scope":
        child = _Scope(self.base, self.stops_on_error)
        child.ended = self.ended
        return child


class _Unreadable(Exception):
    """Valid syntax that is not followed. What came before it stands."""


def commands_in(line: str, shell: Command, stops_on_error: bool = False) -> list[Command]:
    found: list[Command] = []
    with suppress(_Unreadable):
        _Walk(Lexer(line).tokens(), found).whole(_Scope(shell, stops_on_error), True)
    return found


def take_assignments(words: list[str], env: dict[str, str]) -> None:
    while words and "=" in words[0] and words[0].partition("=")[0].isidentifier():
        name, _, value = words.pop(0).partition("=")
        env[name] = value


class _Walk:
    """Each method reads one construct, and returns whether that is expected to succeed.

    `sure` says whether the construct is certain to run. Only then are its commands noted.
    """

    def __init__(self, tokens: list[Token], found: list[Command]) -> None:
        self._rest = tokens[::-1]
        self._found = found

    def whole(self, scope: _Scope, sure: bool) -> None:
        self._list(scope, sure)
        if self._rest:
            raise Unsure

    def _next(self) -> str:
        return (self._rest[-1].syntax or "word") if self._rest else ""

    def _take(self, *choices: str) -> str:
        return self._rest.pop().syntax if self._next() in choices else ""

    def _expect(self, syntax: str) -> None:
        if not self._take(syntax):
            raise Unsure

    def _list(self, scope: _Scope, sure: bool) -> bool:
        succeeds = True
        while True:
            while self._take(";", "&", "\n"):
                pass
            if self._next() in _ENDS:
                return succeeds
            succeeds = self._pipeline(scope, sure)
            while operator := self._take("&&", "||"):
                follows = succeeds and operator == "&&"
                last = self._pipeline(scope, sure and follows)
                succeeds = (succeeds and last) if operator == "&&" else (succeeds or last)
            scope.ended |= scope.stops_on_error and not succeeds

    def _pipeline(self, scope: _Scope, sure: bool) -> bool:
        negated = self._take("!")
        succeeds = self._command(scope, sure)
        while self._take("|", "|&"):
            succeeds = self._command(scope.child(), sure)
        return succeeds and not negated

    def _command(self, scope: _Scope, sure: bool) -> bool:
        while self._take("\n"):
            pass
        if self._next() in ("case", "function", "select", "[["):
            raise _Unreadable
        if self._take("("):
            succeeds = self._list(scope.child(), sure)
            self._expect(")")
        elif self._take("{"):
            succeeds = self._list(scope, sure)
            self._expect("}")
        elif keyword := self._take("if", "while", "until", "for"):
            succeeds = self._branches(keyword, scope, sure)
        else:
            return self._simple(scope, sure)
        if self._words(scope, sure):
            raise Unsure
        return succeeds

    def _branches(self, keyword: str, scope: _Scope, sure: bool) -> bool:
        runs = False
        if keyword == "for":
            words = self._words(scope, sure)
            runs = any(UNKNOWN not in word for word in words[2:])
            self._list(scope, False)
        else:
            self._list(scope, sure)
        while self._take("then", "elif", "else", "do"):
            self._list(scope, sure and runs)
        self._expect("fi" if keyword == "if" else "done")
        return False

    def _words(self, scope: _Scope, sure: bool) -> list[str]:
        words: list[str] = []
        while self._rest and (self._rest[-1].is_word or self._rest[-1].redirects):
            if not words and self._next() in _ENDS:
                break
            token = self._rest.pop()
            if token.is_word:
                words.append(token.text)
            elif self._rest and self._rest[-1].is_word:
                token = self._rest.pop()
            else:
                raise _Unreadable
            for inner in token.inner:
                _Walk(inner, self._found).whole(scope.child(), sure)
        return words

    def _simple(self, scope: _Scope, sure: bool) -> bool:
        before = len(self._rest)
        words = self._words(scope, sure)
        if self._next() == "(":
            raise _Unreadable  # a function, which may take a client's name
        if len(self._rest) == before:
            raise Unsure
        command = scope.base.running(words)
        take_assignments(words, command.env)
        if not words:
            # Whether a plain assignment reaches the programs depends on an earlier `export`.
            env = scope.base.env
            env.update({k: UNKNOWN for k, v in command.env.items() if env.get(k) != v})
            return True
        if sure and not scope.ended:
            self._found.append(command)
        _apply(words, scope, sure)
        asks = command.name == "git" and not set(words).isdisjoint(_GIT_QUESTIONS.split())
        return command.name in _EXPECTED_TO_SUCCEED.split() and not asks


def _apply(words: list[str], scope: _Scope, sure: bool) -> None:
    """Follow what a built-in command does to those after it."""
    name, *rest = words
    base = scope.base
    if name in ("export", "declare", "typeset"):
        for variable, equals, value in (word.partition("=") for word in rest):
            if equals:
                base.env[variable] = value if sure else UNKNOWN
    elif name == "unset":
        for variable in rest:
            if base.env.pop(variable, None) and not sure:
                base.env[variable] = UNKNOWN
    elif name == "cd":
        base.cwd = base.path(rest[-1]) if rest and sure else UNKNOWN
    elif name == "set":
        letters = "".join(word for word in rest if word.startswith("-"))
        scope.stops_on_error |= "e" in letters or "errexit" in rest
        scope.ended |= "n" in letters
    elif name in _LAST.split() or (name == "exec" and rest) or UNKNOWN in name:
        scope.ended |= not (name in (".", "source") and "".join(rest).endswith("/activate"))
