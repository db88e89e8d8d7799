"""Compares two JSON schemas. A request may come to accept more, and a response may come to promise more."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

Json = dict[str, Any]

LOWER_BOUNDS = ("minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties")
UPPER_BOUNDS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties")
CONSTRAINTS = ("pattern", "format", "multipleOf", "uniqueItems", "not", "if")
PARTS = {"items": "[]", "additionalProperties": ".*", "propertyNames": " keys"}


def resolve(document: Json, node: Json) -> Json:
    if "$ref" not in node:
        return node
    target = document
    for step in node["$ref"].split("/")[1:]:
        target = target[step]
    return resolve(document, target | {key: value for key, value in node.items() if key != "$ref"})


def merge(first: Json, second: Json) -> Json:
    properties = first.get("properties", {}) | second.get("properties", {})
    required = first.get("required", []) + second.get("required", [])
    return first | second | {"properties": properties, "required": required}


def choices(schema: Json) -> list[Json] | None:
    """None unless it is a union."""
    for keyword in ("oneOf", "anyOf"):
        if keyword in schema:
            rest = {key: value for key, value in schema.items() if key != keyword and key != "description"}
            return [{"allOf": [rest, one]} if rest else one for one in schema[keyword]]
    if isinstance(schema.get("type"), list):
        return [schema | {"type": one} for one in schema["type"]]
    return None


def alternatives(document: Json, schema: Json) -> list[Json]:
    """The forms that a value may take, each with one type. One that is only a reference stays so."""
    whole = resolve(document, schema)
    if (union := choices(whole)) is not None:
        return [form for one in union for form in alternatives(document, one)]
    if "allOf" not in whole:
        return [schema]
    forms = [{key: value for key, value in whole.items() if key != "allOf"}]
    for part in whole["allOf"]:
        forms = [merge(form, resolve(document, more)) for form in forms for more in alternatives(document, part)]
    return forms


def values(schema: Json) -> list[Any] | None:
    return [schema["const"]] if "const" in schema else schema.get("enum")


@dataclass
class Comparison:
    released: Json
    current: Json
    is_request: bool
    # The released document's named schemas that have been compared.
    reached: set[str] = field(default_factory=set)
    under_way: set[tuple[str, str]] = field(default_factory=set)

    def breaks(self, place: str, old: Json | bool, new: Json | bool) -> list[str]:
        if isinstance(old, bool) or isinstance(new, bool):
            return self.boolean_breaks(place, old, new)
        pair = (repr(old), repr(new))
        if pair in self.under_way:
            return []
        self.under_way.add(pair)
        found = list(self.union_breaks(self.named(place, old), old, new))
        self.under_way.remove(pair)
        return found

    def named(self, place: str, old: Json) -> str:
        """A break in a named schema reads the same from every route, so that it can be reported once."""
        if "$ref" not in old:
            return place
        name: str = old["$ref"].rpartition("/")[2]
        self.reached.add(name)
        for part in resolve(self.released, old).get("allOf", []):
            self.named(place, part)
        return name

    def boolean_breaks(self, place: str, old: Json | bool, new: Json | bool) -> list[str]:
        if old is False:
            return []
        if new is False:
            return [f"{place} is no longer allowed"] if self.is_request or old not in (True, {}) else []
        return self.breaks(place, {} if old is True else old, {} if new is True else new)

    def union_breaks(self, place: str, old: Json, new: Json) -> Iterator[str]:
        was = [(self.named(place, one), resolve(self.released, one)) for one in alternatives(self.released, old)]
        now = [resolve(self.current, one) for one in alternatives(self.current, new)]
        old_types, new_types = {one.get("type", "any") for _, one in was}, {one.get("type", "any") for one in now}
        if self.is_request:
            fits = "any" in new_types or old_types <= new_types
        else:
            fits = "any" in old_types or old_types - {"null"} <= new_types <= old_types
        if not fits:
            yield f"{place} was {' or '.join(sorted(old_types))}, and is {' or '.join(sorted(new_types))}"
            return
        for name, form in was:
            verdicts = [list(self.form_breaks(name, form, one)) for one in now if one.get("type") == form.get("type")]
            # One form that has grown into several promises only what all of them do.
            is_split = not self.is_request and sum(one.get("type") == form.get("type") for _, one in was) == 1
            yield from (max if is_split else min)(verdicts, key=len, default=[])

    def form_breaks(self, place: str, old: Json, new: Json) -> Iterator[str]:
        yield from self.value_breaks(place, old, new)
        was, now = old.get("properties", {}), new.get("properties", {})
        for name in was:
            if name in now:
                yield from self.breaks(f"{place}.{name}", was[name], now[name])
            else:
                yield f"{place}.{name} is gone"
        needed, needs = set(old.get("required", [])), set(new.get("required", []))
        if self.is_request:
            yield from (f"{place}.{name} is newly required" for name in sorted(needs - needed))
        else:
            yield from (f"{place}.{name} is no longer required" for name in sorted(needed - needs) if name in now)
        for keyword, suffix in PARTS.items():
            if keyword in old or keyword in new:
                yield from self.breaks(place + suffix, old.get(keyword, True), new.get(keyword, True))
        was, now = old.get("prefixItems", []), new.get("prefixItems", [])
        if len(was) != len(now):
            yield f"{place} had {len(was)} items, and has {len(now)}"
        for index, (item, same) in enumerate(zip(was, now, strict=False)):
            yield from self.breaks(f"{place}[{index}]", item, same)

    def value_breaks(self, place: str, old: Json, new: Json) -> Iterator[str]:
        was, now = values(old), values(new)
        if was is not None and now is not None:
            yield from (f"{place} can no longer be `{value}`" for value in was if value not in now)
        elif self.is_request and now is not None:
            yield f"{place} is newly limited to {now}"
        narrow, wide = (old, new) if self.is_request else (new, old)
        changed = [key for key in CONSTRAINTS if key in wide and wide[key] != narrow.get(key)]
        changed += [key for key in LOWER_BOUNDS if narrow.get(key, -math.inf) < wide.get(key, -math.inf)]
        changed += [key for key in UPPER_BOUNDS if narrow.get(key, math.inf) > wide.get(key, math.inf)]
        changed += ["default"] if self.is_request and not covers(old, new, "default") else []
        yield from (f"{place}: `{key}` was {old.get(key)}, and is {new.get(key)}" for key in changed)


def covers(old: Json, new: Json, key: str) -> bool:
    """Whether the value under the key is the same, but for fields that were added."""
    if key not in old:
        return True
    if isinstance(old[key], dict) and isinstance(new.get(key), dict):
        return all(covers(old[key], new[key], inner) for inner in old[key])
    return key in new and old[key] == new[key]
