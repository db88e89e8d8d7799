"""A released interface or world is frozen: even an addition stops the components built for it from linking."""

import difflib
import re
from collections.abc import Iterable, Iterator

TOKEN = re.compile(r"//[^\n]*|/\*|\*/|->|[\w%-]+|\S")


def tokens(text: str) -> Iterator[str]:
    comments = 0
    for token in TOKEN.findall(text):
        if token in ("/*", "*/"):
            comments += 1 if token == "/*" else -1
        elif not comments and not token.startswith("//"):
            yield token


def declarations(text: str) -> Iterator[list[str]]:
    """A file's outermost ones, without comments, layout or trailing commas."""
    words: list[str] = []
    depth = 0
    for token in tokens(text):
        if token in ("}", ")", ">") and words[-1:] == [","]:
            words.pop()
        words.append(token)
        depth += (token == "{") - (token == "}")
        if depth == 0 and token in (";", "}"):
            yield words
            words = []


def items(files: Iterable[str]) -> dict[str, list[str]]:
    found = {}
    for words in (words for text in files for words in declarations(text)):
        if words[-1] == ";":
            found[f"{words[0]} {''.join(words[1:-1])}"] = words
        else:
            opening = words.index("{")
            found[" ".join(words[opening - 2 : opening])] = words
    return found


def members(words: list[str]) -> list[str]:
    return re.split(r"(?<=[;{}]) ", " ".join(words))


def breaks(released: Iterable[str], current: Iterable[str]) -> Iterator[str]:
    now = items(current)
    for name, old in items(released).items():
        if name not in now:
            yield f"`{name}` is gone"
            continue
        for line in difflib.ndiff(members(old), members(now[name])):
            if line[0] in "+-":
                yield f"`{name}` is frozen, but {'gained' if line[0] == '+' else 'lost'} `{line[2:]}`"
