"""Finds the public paths in rustdoc's JSON, and picks the name by which the snapshot calls each type and trait."""

from collections.abc import Callable, Iterator

from .crates import Json

# Where an item is defined, which is all that one crate's JSON says of another's items.
Origin = tuple[str, ...]

FACADES = {
    "core": "std",
    "alloc": "std",
    "serde_core": "serde",
    "http": "axum::http",
    "axum_core": "axum",
    "rustls_pki_types": "rustls::pki_types",
}
NAMED_KINDS = {"struct", "enum", "union", "trait", "type_alias"}
PRELUDE = {"Box", "Clone", "Copy", "Default", "Eq", "Option", "Ord", "Send", "Sized", "String", "Sync", "Vec"}


class Unnameable(Exception):
    """The type has no public path, or is of a crate that the tests do not depend on."""


def kind(item: Json) -> str:
    return next(iter(item["inner"]))


def is_hidden(item: Json) -> bool:
    return "doc(hidden)" in str(item["attrs"])


def origin(crate: Json, item_id: int) -> Origin:
    return tuple(crate["paths"].get(str(item_id), {}).get("path", [crate_name(crate), str(item_id)]))


def crate_name(crate: Json) -> str:
    return crate["index"][str(crate["root"])]["name"]


def public_items(crate: Json, module: Json | None = None, path: str = "") -> Iterator[tuple[str, Json | None]]:
    """Each with its path. The item is None if it is another crate's."""
    index, path = crate["index"], path or crate_name(crate)
    for child in (index[str(one)] for one in (module or index[str(crate["root"])])["inner"]["module"]["items"]):
        if is_hidden(child) or kind(child) == "impl":
            continue
        name, item = child["name"], child
        if use := child["inner"].get("use"):
            name, item = use["name"], index.get(str(use["id"]))
            if use["is_glob"]:
                assert item and kind(item) == "module", f"cannot list what `{use['source']}::*` brings in"
                yield from public_items(crate, item, path)
                continue
        yield f"{path}::{name}", item
        if item and kind(item) == "module":
            yield from public_items(crate, item, f"{path}::{name}")


def guesses(defined: Origin) -> list[str]:
    """A foreign item is often defined in a private module, and offered by one further up."""
    root = FACADES.get(defined[0], defined[0])
    return ["::".join([root, *defined[1:end], defined[-1]]) for end in range(len(defined) - 1, 0, -1)]


def mentioned(node: object) -> Iterator[int]:
    """The ids of the types and traits that a part of the JSON refers to."""
    if isinstance(node, dict) and not node.get("blanket_impl"):
        if node.keys() == {"path", "id", "args"}:
            yield node["id"]
        node = list(node.values())
    if isinstance(node, list):
        for inner in node:
            yield from mentioned(inner)


class Names:
    def __init__(self, crates: list[Json], importable: Callable[[list[str]], set[str]]) -> None:
        self.paths: dict[Origin, str] = {}
        self.imports: dict[str, str] = {}
        for crate in crates:
            for path, item in public_items(crate):
                if item and kind(item) in NAMED_KINDS:
                    self.paths.setdefault(origin(crate, item["id"]), path)
                    self.imports.setdefault(path.rpartition("::")[2], path)
        own = {crate_name(crate) for crate in crates}
        used = {origin(crate, one) for crate in crates for one in mentioned(crate["index"])}
        tried = [(defined, path) for defined in sorted(used) if defined[0] not in own for path in guesses(defined)]
        found = importable([path for _, path in tried])
        for defined, path in tried:
            if path in found:
                self.paths.setdefault(defined, path)

    def of(self, defined: Origin) -> str:
        if defined not in self.paths:
            raise Unnameable(defined)
        path = self.paths[defined]
        short = path.rpartition("::")[2]
        if path.startswith("std::") and short in PRELUDE:
            return short
        return short if self.imports.setdefault(short, path) == path else path
