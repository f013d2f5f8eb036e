"""In `curl -o out.txt example.com`, only the last word is an operand, since `-o` takes a value.

A `Syntax` knows that of one program. In doubt it raises `Unsure`, and the test is not charged.
"""

from pytest_hermetic_drivers._programs.tokens import UNKNOWN, Unsure


class Arguments:
    def __init__(self) -> None:
        self.options: list[tuple[str, str]] = []
        self.operands: list[str] = []

    def values(self, names: str) -> list[str]:
        wanted = names.split()
        return [value for name, value in self.options if name in wanted]

    def last(self, names: str, default: str = "") -> str:
        return [default, *self.values(names)][-1]

    def has(self, names: str) -> bool:
        return bool(self.values(names))


def _names(text: str) -> set[str]:
    names: set[str] = set()
    for word in text.split():
        is_short = word.startswith("-")
        names.update([f"-{letter}" for letter in word[1:]] if is_short else [f"--{word}"])
    return names


class Syntax:
    """A program's options. `-ab cd` lists `-a`, `-b` and `--cd`.

    Args:
        valued: Those that take a value.
        flags: The long ones that take none. After any other, it can't be told whether the next
            word is an operand, unless it starts with `--no-` and does not end in `-package`.
            `*` says that `valued` is complete, so that no other takes a value.
        innocent: Those with which it may not connect, or may connect somewhere else.
        attached: The short ones whose value, if any, is in the same word.
        ordered: Whether the first operand ends the options.
    """

    def __init__(
        self,
        valued: str = "",
        flags: str = "",
        innocent: str = "",
        *,
        attached: str = "",
        ordered: bool = False,
    ) -> None:
        self._texts = valued, flags, f"{innocent} help version", attached
        self._ordered = ordered

    def parse(self, words: list[str]) -> Arguments:
        valued, flags, innocent, attached = map(_names, self._texts)
        found = Arguments()
        rest = words[::-1]
        while rest:
            word = rest.pop()
            if word.startswith(UNKNOWN):
                raise Unsure  # it may be any option
            if word == "--":
                break
            if word.startswith("--"):
                name, equals, value = word.partition("=")
                if name in valued:
                    value = value if equals else _value(rest)
                elif name not in flags:
                    abbreviated = any(each.startswith(name) for each in valued | innocent)
                    before_operand = rest and not equals and not rest[-1].startswith("-")
                    is_flag = name.startswith("--no-") and not name.endswith("-package")
                    is_flag |= "--*" in flags
                    if abbreviated or (before_operand and not is_flag):
                        raise Unsure
                found.options.append((name, value))
            elif word.startswith("-") and word != "-":
                for end, name in enumerate((f"-{letter}" for letter in word[1:]), 2):
                    if name in valued or name in attached:
                        found.options.append((name, word[end:] or _value(rest, name in valued)))
                        break
                    found.options.append((name, ""))
            else:
                found.operands.append(word)
                if self._ordered:
                    break
        found.operands += reversed(rest)
        if any(name in innocent or UNKNOWN in name for name, _ in found.options):
            raise Unsure
        return found


def _value(rest: list[str], needed: bool = True) -> str:
    if needed and not rest:
        raise Unsure
    return rest.pop() if needed else ""
