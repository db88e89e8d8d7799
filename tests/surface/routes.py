"""A client that was written for a released OpenAPI document must work with today's."""

from collections.abc import Iterator
from typing import Any

from openapi_spec_validator import OpenAPIV31SpecValidator

from .schemas import Comparison, Json, resolve

METHODS = ("get", "put", "post", "delete", "options", "head", "patch", "trace")


def faults(document: Json) -> list[str]:
    errors = OpenAPIV31SpecValidator(document).iter_errors()
    return [f"{' '.join(map(str, error.absolute_path))}: {error.message.splitlines()[0][:200]}" for error in errors]


def operations(document: Json) -> dict[str, Json]:
    """Each with what it inherits from its path and from the document."""
    found = {}
    for path, item in document["paths"].items():
        for method in (method for method in METHODS if method in item):
            given = [resolve(document, own) for own in item.get("parameters", []) + item[method].get("parameters", [])]
            parameters = {f"{own['in']} parameter `{own['name']}`": own for own in given}
            inherited = {"security": document.get("security", [])}
            found[f"{method.upper()} {path}"] = inherited | item[method] | {"parameters": parameters}
    return found


def breaks(released: Json, current: Json) -> Iterator[str]:
    sent, received = Comparison(released, current, is_request=True), Comparison(released, current, is_request=False)
    for route, old, new in kept(operations(released), operations(current)):
        if new is None:
            yield f"{route} is gone"
            continue
        if old.get("operationId") != new.get("operationId"):
            yield f"{route}: the operationId `{old.get('operationId')}` changed"
        ways_in = new["security"] or [{}]
        if {} not in ways_in and any(way not in ways_in for way in old["security"] or [{}]):
            yield f"{route}: it demands other credentials"
        yield from request_breaks(sent, route, old, new)
        yield from response_breaks(received, route, old, new)

    before, now = released.get("components", {}), current.get("components", {})
    for name, old, new in kept(before.get("securitySchemes", {}), now.get("securitySchemes", {})):
        if new is None or any(new.get(key) != old[key] for key in old.keys() - {"description"}):
            yield f"the security scheme `{name}` changed"
    on_routes = sent.reached | received.reached
    for name, _, new in kept(before.get("schemas", {}), now.get("schemas", {})):
        if new is None:
            yield f"the schema `{name}` is gone"
        elif name not in on_routes:
            # A signed document travels inside a JWS, which either side may write.
            reference = {"$ref": f"#/components/schemas/{name}"}
            yield from sent.breaks(name, reference, reference)
            yield from received.breaks(name, reference, reference)


def kept(old: Json, new: Json) -> Iterator[tuple[str, Any, Any]]:
    return ((name, value, new.get(name)) for name, value in old.items())


def request_breaks(sent: Comparison, route: str, old: Json, new: Json) -> Iterator[str]:
    for name, was, now in kept(old["parameters"], new["parameters"]):
        if now is None:
            yield f"{route}: the {name} is gone"
        else:
            yield from sent.breaks(f"{route} {name}", was.get("schema", {}), now.get("schema", {}))
    for name, now, was in kept(new["parameters"], old["parameters"]):
        if now.get("required") and not (was or {}).get("required"):
            yield f"{route}: the {name} is newly required"
    was, now = resolve(sent.released, old.get("requestBody", {})), resolve(sent.current, new.get("requestBody", {}))
    if now.get("required") and not was.get("required"):
        yield f"{route}: a body is newly required"
    yield from content_breaks(sent, f"{route} request", was, now)


def response_breaks(received: Comparison, route: str, old: Json, new: Json) -> Iterator[str]:
    for status, was, now in kept(old.get("responses", {}), new.get("responses", {})):
        place = f"{route} response {status}"
        if now is None:
            yield f"{place} is gone"
            continue
        was, now = resolve(received.released, was), resolve(received.current, now)
        yield from content_breaks(received, place, was, now)
        for name, header, same in kept(was.get("headers", {}), now.get("headers", {})):
            if same is None:
                yield f"{place}: the header `{name}` is gone"
            else:
                yield from received.breaks(f"{place} {name}", header.get("schema", {}), same.get("schema", {}))


def content_breaks(comparison: Comparison, place: str, old: Json, new: Json) -> Iterator[str]:
    for media_type, was, now in kept(old.get("content", {}), new.get("content", {})):
        if now is None:
            yield f"{place}: `{media_type}` is gone"
        else:
            yield from comparison.breaks(place, was.get("schema", {}), now.get("schema", {}))
