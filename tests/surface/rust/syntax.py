"""Spells the types and bounds of rustdoc's JSON as Rust."""

from dataclasses import dataclass, field, replace
from typing import Any

from .crates import Json
from .names import Names, Unnameable, origin


def angled(parts: list[str]) -> str:
    return f"<{', '.join(parts)}>" if parts else ""


@dataclass(frozen=True)
class Syntax:
    crate: Json
    names: Names
    # What to write for `Self`, for a type parameter or for a lifetime.
    given: dict[str, str] = field(default_factory=dict)
    # Whether `_` may stand for what cannot be named.
    infers: bool = False

    def giving(self, given: dict[str, str]) -> "Syntax":
        return replace(self, given=self.given | given)

    def lifetime(self, name: str | None) -> str:
        return self.given.get(name or "'_", name or "'_")

    def type(self, node: Json) -> str:
        try:
            return self.known_type(*next(iter(node.items())))
        except Unnameable:
            if self.infers:
                return "_"
            raise

    def known_type(self, kind: str, body: Any) -> str:
        match kind:
            case "resolved_path":
                return self.type(target) if (target := self.behind_hidden_alias(body)) else self.path(body)
            case "generic":
                return self.given.get(body, body)
            case "primitive":
                return "!" if body == "never" else body
            case "tuple":
                return f"({', '.join(map(self.type, body))}{',' * (len(body) == 1)})"
            case "slice":
                return f"[{self.type(body)}]"
            case "array":
                return f"[{self.type(body['type'])}; {body['len']}]"
            case "borrowed_ref":
                lifetime, target = f"{self.lifetime(body['lifetime'])} ".removeprefix("'_ "), self.type(body["type"])
                has_bounds = target.startswith(("dyn ", "impl ")) and " + " in target
                return f"&{lifetime}{'mut ' * body['is_mutable']}{f'({target})' if has_bounds else target}"
            case "raw_pointer":
                return f"*{'mut' if body['is_mutable'] else 'const'} {self.type(body['type'])}"
            case "impl_trait":
                return f"impl {self.bounds(body)}"
            case "dyn_trait":
                traits = [self.binder(one) + self.path(one["trait"]) for one in body["traits"]]
                return "dyn " + " + ".join(traits + ([self.lifetime(body["lifetime"])] if body["lifetime"] else []))
            case "function_pointer":
                inputs = [one for _, one in body["sig"]["inputs"]]
                return f"{self.binder(body)}fn{self.call(inputs, body['sig']['output'])}"
            case "qualified_path":
                owner = self.type(body["self_type"])
                trait = body["trait"] and body["trait"]["path"] and self.path(body["trait"])
                return f"<{owner} as {trait}>::{body['name']}" if trait else f"{owner}::{body['name']}"
        raise NotImplementedError(f"a type of the kind `{kind}`")

    def behind_hidden_alias(self, node: Json) -> Json | None:
        alias = self.crate["index"].get(str(node["id"]), {"inner": {}})["inner"].get("type_alias")
        is_hidden = alias and not node["args"] and origin(self.crate, node["id"]) not in self.names.paths
        return alias["type"] if is_hidden else None

    def path(self, node: Json, more: tuple[str, ...] = ()) -> str:
        name, arguments = self.names.of(origin(self.crate, node["id"])), node["args"] or {}
        if call := arguments.get("parenthesized"):
            return name + self.call(call["inputs"], call["output"])
        inner = arguments.get("angle_bracketed", {"args": [], "constraints": []})
        return name + angled([*map(self.argument, inner["args"]), *map(self.constraint, inner["constraints"]), *more])

    def call(self, inputs: list[Json], output: Json | None) -> str:
        """Its elided lifetimes are its own."""
        inner = self.giving({"'_": "'_"})
        return f"({', '.join(map(inner.type, inputs))}){inner.returns(output)}"

    def returns(self, output: Json | None) -> str:
        return f" -> {self.type(output)}" if output else ""

    def argument(self, node: Json) -> str:
        if "lifetime" in node:
            return self.lifetime(node["lifetime"])
        return self.type(node["type"]) if "type" in node else node["const"]["expr"]

    def constraint(self, node: Json) -> str:
        if equal := node["binding"].get("equality"):
            return f"{node['name']} = {self.type(equal['type'])}"
        return f"{node['name']}: {self.bounds(node['binding']['constraint'])}"

    def binder(self, node: Json) -> str:
        lifetimes = [one["name"] for one in node["generic_params"]]
        return f"for{angled(lifetimes)} " if lifetimes else ""

    def bounds(self, nodes: list[Json]) -> str:
        return " + ".join(map(self.bound, nodes))

    def bound(self, node: Json) -> str:
        if trait := node.get("trait_bound"):
            return self.binder(trait) + "?" * (trait["modifier"] == "maybe") + self.path(trait["trait"])
        if "use" in node:
            return f"use<{', '.join(name for one in node['use'] for name in one.values())}>"
        return self.lifetime(node["outlives"])

    def generics(self, *levels: Json, first: tuple[str, ...] = ()) -> tuple[str, str]:
        """The parameters in their brackets, and the `where` clause."""
        declared = [*first, *(self.parameter(one) for level in levels for one in written(level))]
        declared.sort(key=lambda one: not one.startswith("'"))
        predicates = [one["bound_predicate"] for level in levels for one in level["where_predicates"]]
        clauses = [f"{self.binder(one)}{self.type(one['type'])}: {self.bounds(one['bounds'])}" for one in predicates]
        return angled(declared), f" where {', '.join(clauses)}" if clauses else ""

    def parameter(self, node: Json) -> str:
        [(kind, body)] = node["kind"].items()
        if kind == "const":
            return f"const {node['name']}: {self.type(body['type'])}"
        bounds = " + ".join(body["outlives"]) if kind == "lifetime" else self.bounds(body["bounds"])
        return f"{node['name']}: {bounds}" if bounds else node["name"]


def written(generics: Json) -> list[Json]:
    """The parameters, without those that an `impl Trait` argument makes."""
    return [one for one in generics["params"] if not one["kind"].get("type", {}).get("is_synthetic")]
