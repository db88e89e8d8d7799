"""Every command line that a release accepted must still be accepted."""

import re
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

Json = dict[str, Any]

ENTRY = re.compile(r"^ {2,6}(?:(-\w), )?(--[\w-]+|[<\[]\S+)(?:[ =](\S+))?(.*(?:\n(?: {7}.*)?$)*)", re.MULTILINE)


def output(*command: str | Path) -> str:
    return subprocess.run(command, capture_output=True, text=True, timeout=60, check=True).stdout


def of_programs(folder: Path) -> dict[str, Json]:
    """`por-enclave` takes no argument."""
    commands = dict(walk(folder / "por")) | dict(walk(folder / "por-relay"))
    for command, flag, facts in completed(output(folder / "por", "completions", "zsh")):
        commands.get(command, {}).get("flags", {}).get(flag, {}).update(facts)
    return commands


def walk(program: Path, *words: str) -> Iterator[tuple[str, Json]]:
    text = output(program, *words, "-h")
    yield " ".join([program.name, *words]), from_help(text)
    for word in re.findall(r"^  (\S+)", section(text, "Commands"), re.MULTILINE):
        if word != "help":
            yield from walk(program, *words, word)


def section(text: str, title: str) -> str:
    return text.partition(f"\n{title}:\n")[2].partition("\n\n")[0]


def from_help(text: str) -> Json:
    usage, _, entries = text.partition("Usage: ")[2].partition("\n")
    flags, positionals = {}, []
    for short, name, value, about in ENTRY.findall(entries):
        if name.startswith("--"):
            takes_value = value.startswith(("<", "["))
            flags[name] = present(short=short, value=takes_value) | value_facts(value, about)
        else:
            facts = present(required=name.startswith("<"), repeats=name.endswith("..."))
            positionals.append({"name": name.strip("<>[].")} | facts | value_facts(name, about))
    # Of each list one must be given, as in `<--into <DATA>|--out <DIR>>`.
    required = [re.findall(r"--[\w-]+", part) for part in re.findall(r"<--(?:[^<>]|<[^<>]*>)*>|--[\w-]+", usage)]
    required += [["a subcommand"]] if "<COMMAND>" in usage else []
    return present(flags=flags, positionals=positionals, required=required)


def value_facts(placeholder: str, about: str) -> Json:
    notes = dict(re.findall(r"\[(default|env|possible values): ([^\]]*)\]", about))
    listed = notes.get("possible values") or (placeholder if "|" in placeholder else "")
    variable = notes.get("env", "").partition("=")[0]
    return present(default=notes.get("default"), variable=variable, choices=re.findall(r"[\w-]+", listed))


def completed(script: str) -> Iterator[tuple[str, str, Json]]:
    """What only the completions for Zsh tell: which flags repeat, and which exclude each other."""
    words = ["por"]
    for line in map(str.strip, script.splitlines()):
        if line in ("case $state in", "case $line[1] in"):
            words.append("")
        elif line == "esac":
            words.pop()
        elif case := re.fullmatch(r"\(([\w-]+)\)", line):
            # The cases of `$state` only repeat the parent's name.
            words[-1] = case[1] if len(words) % 2 else ""
        elif flag := re.match(r"'(?:\((.*?)\))?(\*?)(--[\w-]+)", line):
            facts = present(repeats=bool(flag[2]), excludes=(flag[1] or "").split())
            yield " ".join(filter(None, words)), flag[3], facts


def present(**facts: object) -> Json:
    return {name: value for name, value in facts.items() if value}


def breaks(released: dict[str, Json], current: dict[str, Json]) -> Iterator[str]:
    for command, old in released.items():
        if command in current:
            yield from (f"`{command}`: {one}" for one in command_breaks(old, current[command]))
        else:
            yield f"`{command}` is gone"


def command_breaks(old: Json, new: Json) -> Iterator[str]:
    flags = old.get("flags", {})
    for name, was in flags.items():
        now = new.get("flags", {}).get(name)
        yield from argument_breaks(name, was, now)
        for other in (now or {}).get("excludes", []):
            if other in flags and other not in was.get("excludes", []) and name not in flags[other].get("excludes", []):
                yield f"{name} newly excludes {other}"
    before, after = old.get("positionals", []), new.get("positionals", [])
    for index, was in enumerate(before):
        now = after[index] if index < len(after) else None
        yield from argument_breaks(was["name"], was, now)
        if now and now["name"] != was["name"] and any(other["name"] == was["name"] for other in after):
            yield f"{was['name']} has moved"
    for index, now in enumerate(after):
        if now.get("required") and not (index < len(before) and before[index].get("required")):
            yield f"{now['name']} is newly required"
    for choice in new.get("required", []):
        if not any(set(given) <= set(choice) for given in old.get("required", [])):
            yield f"{' or '.join(choice)} is newly required"


def argument_breaks(name: str, old: Json, new: Json | None) -> Iterator[str]:
    if new is None:
        yield f"{name} is gone"
        return
    if old.get("value") != new.get("value"):
        yield f"{name} {'now takes a' if new.get('value') else 'no longer takes a'} value"
    for fact in ("short", "default", "variable", "repeats"):
        if fact in old and old[fact] != new.get(fact):
            yield f"{name}: `{fact}` was {old[fact]}, and is {new.get(fact)}"
    if "choices" in new:
        for choice in old.get("choices", ["anything"]):
            if choice not in new["choices"]:
                yield f"{name} no longer takes {choice}"
