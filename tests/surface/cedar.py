"""Whatever policy validated against a released Cedar schema must validate against today's."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import cedarpy

Place = tuple[str, ...]


class Member(NamedTuple):
    type: str
    optional: bool = False


def members(schema: str) -> dict[Place, Member]:
    """Read from Cedar's own rendering, which has a line for each, indented by its depth."""
    found: dict[Place, Member] = {}
    place: Place = ()
    for line in filter(None, str(cedarpy.Schema.from_str(schema)).splitlines()):
        text, depth = line.strip(" ,;"), (len(line) - len(line.lstrip())) // 2
        if text.startswith("}"):
            if tags := re.search(r"tags (.*)", text):
                found[*place[: depth + 1], "(tags)"] = Member(tags[1])
        elif head := re.match(r"(namespace|entity|type|action) (\S+) ?(.*)", text):
            place = (*place[:depth], f"{head[1]} {head[2]}")
            found[place] = Member(head[3].removesuffix("{").strip(" ="))
        elif attribute := re.match(r"(.+?)(\??): (.*)", text):
            place = (*place[:depth], attribute[1])
            found[place] = Member(attribute[3].removesuffix("}"), bool(attribute[2]))
    return found


def breaks(released: str, current: str) -> Iterator[str]:
    old, new = members(released), members(current)
    for place, was in old.items():
        if place not in new:
            if place[:-1] in new or len(place) == 1:
                yield f"{'.'.join(place)} is gone"
        elif new[place].type != was.type:
            yield f"{'.'.join(place)} was `{was.type}`, and is `{new[place].type}`"
        elif new[place].optional and not was.optional:
            yield f"{'.'.join(place)} became optional"

    in_sets = {f"type {name}" for was in old.values() for name in re.findall(r"Set<(\w+)>", was.type)}
    for place in sorted(new.keys() - old.keys()):
        if len(place) > 1 and (place[-2] in in_sets or old.get(place[:-1], Member("")).type == "Set<{"):
            yield f"{'.'.join(place)} is new, but `contains` only takes a record with exactly the set's attributes"
        elif len(place) > 1 and place[-2].startswith("action ") and place[-1] in ("principal", "resource"):
            known = {was.type for other, was in old.items() if other[-1] == place[-1]}
            if len(known) == 1 and new[place].type not in known:
                yield f"{'.'.join(place)} is `{new[place].type}`, but a rule for any action relies on `{known.pop()}`"


def invalid_policies(policies: str, schema: str) -> list[str]:
    result = cedarpy.validate_policies(policies, schema)
    names = result.id_annotations_by_policy_id
    return [f"the released rule `{names.get(own.policy_id, own.policy_id)}`: {own.error}" for own in result.errors]
