"""This module splits a POSIX shell's command line into words and operators.

shlex forgets what was quoted, so it can't tell `';'` from `;` or `'$(a)'` from `$(a)`, and it knows
no here-documents. The full parsers are compiled, or build their tables as they load.
"""

UNKNOWN = "\0"
"""In a word, stands for text that only the running shell knows. No real argument can hold it."""

_REDIRECTIONS = ("<<<", "<<-", "&>>", "<<", ">>", "<&", ">&", "<>", ">|", "&>", "<", ">")
_OPERATORS = (*_REDIRECTIONS, "&&", "||", ";;", "|&", ";", "&", "|", "(", ")", "\n")


class Unsure(Exception):
    """What would happen can't be told, so nothing is charged."""


class Token:
    def __init__(self, syntax: str = "") -> None:
        self.text = ""
        self.syntax = syntax
        """The operator, or the word if it has no quotes: only then can it be a keyword."""
        self.is_word = not syntax
        self.inner: list[list[Token]] = []
        """The commands whose output is substituted into it."""

    @property
    def redirects(self) -> bool:
        return not self.is_word and self.syntax in _REDIRECTIONS


class Lexer:
    def __init__(self, line: str) -> None:
        self._line = line
        self._at = 0

    def tokens(self, *, nested: bool = False) -> list[Token]:
        """If `nested`, read up to the parenthesis that closes a substitution."""
        found: list[Token] = []
        documents: list[tuple[str, bool]] = []
        depth = 0
        while self._at < len(self._line):
            if self._take(" ", "\t", "\\\n"):
                continue
            if self._take("#"):
                self._at = (self._line + "\n").index("\n", self._at)
            elif operator := self._take(*_OPERATORS):
                depth += {"(": 1, ")": -1}.get(operator, 0)
                if nested and depth < 0:
                    return found
                found.append(Token(operator))
                while operator == "\n" and documents:
                    self._skip_document(*documents.pop(0))
            else:
                word = self._word()
                if found and found[-1].syntax in ("<<", "<<-"):
                    documents.append((word.text, found[-1].syntax == "<<-"))
                if not (word.syntax.isdecimal() and self._line.startswith(("<", ">"), self._at)):
                    found.append(word)
        if nested:
            raise Unsure
        return found

    def _take(self, *choices: str) -> str:
        if not self._line.startswith(choices, self._at):
            return ""
        taken = next(each for each in choices if self._line.startswith(each, self._at))
        self._at += len(taken)
        return taken

    def _until(self, end: str) -> str:
        start = self._at
        stop = self._line.find(end, self._at)
        if stop < 0:
            raise Unsure
        self._at = stop + len(end)
        return self._line[start:stop]

    def _skip_document(self, end: str, indented: bool) -> None:
        while self._at < len(self._line):
            stop = self._line.find("\n", self._at)
            line = self._line[self._at :] if stop < 0 else self._line[self._at : stop]
            self._at += len(line) + 1
            if (line.lstrip("\t") if indented else line) == end:
                return

    def _word(self) -> Token:
        word = Token()
        start = self._at
        quoted = False
        parts: list[str] = []
        while char := self._line[self._at : self._at + 1]:
            if not quoted and char in " \t\n;&|()<>":
                break
            self._at += 1
            if char == '"':
                quoted = not quoted
            elif char == "'" and not quoted:
                parts.append(self._until("'"))
            elif char == "\\":
                escaped = self._line[self._at : self._at + 1]
                self._at += len(escaped)
                kept = "\\" if quoted and escaped not in '$`"\\' else ""
                parts.append("" if escaped == "\n" else kept + escaped)
            elif char in "$`":
                self._expansion(char, word, quoted)
                parts.append(UNKNOWN)
            else:
                parts.append(char)
        if quoted:
            raise Unsure
        word.text = "".join(parts)
        word.syntax = word.text if word.text == self._line[start : self._at] else ""
        return word

    def _expansion(self, sign: str, word: Token, quoted: bool) -> None:
        if sign == "`":
            word.inner.append(Lexer(self._until("`")).tokens())
        elif self._take("("):
            arithmetic = self._line.startswith("(", self._at)
            inner = self.tokens(nested=True)
            word.inner += [] if arithmetic else [inner]
        elif self._take("{"):
            if any(char in "{'\"`(" for char in self._until("}")):
                raise Unsure
        elif not quoted and self._take("'"):
            if self._until("'").endswith("\\"):
                raise Unsure
        elif not self._take(*"#?$!@*-"):
            while (char := self._line[self._at : self._at + 1]).isalnum() or char == "_":
                self._at += 1
