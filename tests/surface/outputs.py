"""Each step of the scenario must exit as it did in a release, and print JSON of the same shape."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

Json = dict[str, Any]

# Scripts branch on these fields, so their values count as well as their type.
WORDS = {"type", "state", "kind", "event", "side", "role", "eventType"}
TYPES = {type(None): "null", bool: "boolean", int: "integer", float: "number", str: "string"}
ABSENT = "absent"


def shape(value: Any, name: str = "") -> Any:
    """The value with a type in place of each scalar, and with no item of a list repeated."""
    if isinstance(value, dict):
        return {key: shape(inner, key) for key, inner in sorted(value.items())}
    if isinstance(value, list):
        return [one for _, one in sorted({repr(one): one for one in map(shape, value)}.items())]
    return f"'{value}'" if name in WORDS and isinstance(value, str) else TYPES[type(value)]


def shape_breaks(path: str, old: list[Any], new: list[Any]) -> Iterator[str]:
    """Compares all the shapes that stand at one path."""
    was, now = by_type(old), by_type(new)
    if ABSENT in now and ABSENT not in was:
        yield f"{path} is gone" if len(now) == 1 else f"{path} is sometimes absent"
    elif was.keys() - {ABSENT} != now.keys() - {ABSENT}:
        yield f"{path or 'the output'} was {' or '.join(sorted(was))}, and is {' or '.join(sorted(now))}"
    else:
        for name in sorted({name for one in was["object"] for name in one}):
            before, after = ([one.get(name, ABSENT) for one in side["object"]] for side in (was, now))
            yield from shape_breaks(f"{path}.{name}", before, after)
        before, after = ([item for one in side["list"] for item in one] for side in (was, now))
        if before:
            yield from shape_breaks(f"{path}[]", before, after or [ABSENT])


def by_type(shapes: list[Any]) -> dict[str, list[Any]]:
    groups = defaultdict(list)
    for one in shapes:
        groups["object" if isinstance(one, dict) else "list" if isinstance(one, list) else one].append(one)
    return groups


def breaks(released: dict[str, Json], current: dict[str, Json]) -> Iterator[str]:
    for step, old in released.items():
        new = current.get(step)
        if new is None:
            yield f"`{step}` is no longer in the scenario"
        elif new["exit"] != old["exit"]:
            yield f"`{step}` exited with {old['exit']}, and exits with {new['exit']}"
        else:
            yield from (f"`{step}`: {one}" for one in shape_breaks("", [old["json"]], [new["json"]]))
