"""For each public item of a crate, statements that compile for as long as the item keeps its signature."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from .crates import Json
from .names import Names, Unnameable, is_hidden, kind
from .syntax import Syntax, angled, written

NO_GENERICS: Json = {"params": [], "where_predicates": []}
AUTO_TRAITS = {"Send", "Sync"}
UNSTABLE_TRAITS = {"StructuralPartialEq", "TrivialClone"}
IMPLIED = {"Copy": "Clone", "Eq": "PartialEq", "Ord": "PartialOrd"}


class Uses:
    def __init__(self, crate: Json, names: Names) -> None:
        self.index, self.syntax = crate["index"], Syntax(crate, names)

    def items(self, ids: list[int | None]) -> list[Json]:
        """A private field has no id, or none that is listed."""
        return [item for one in ids if (item := self.index.get(str(one))) and not is_hidden(item)]

    def of(self, path: str, item: Json) -> Iterator[str]:
        body = item["inner"][kind(item)]
        match kind(item):
            case "function":
                yield self.function(self.syntax, path, body)
            case "constant" | "static":
                yield f"let _: *const {replace(self.syntax, infers=True).type(body['type'])} = &{path};"
            case "type_alias":
                syntax, name = self.instance(item, body["generics"])
                yield f"let _: PhantomData<{name}> = PhantomData::<{syntax.type(body['type'])}>;"
            case "struct" | "enum":
                syntax, name = self.instance(item, body["generics"])
                yield from self.fields(syntax, name, body) if "kind" in body else self.variants(syntax, name, body)
                yield from self.impls(self.items(body["impls"]))
            case "trait":
                yield from self.trait(self.syntax.path({"id": item["id"], "args": None}), body)

    def instance(self, item: Json, generics: Json) -> tuple[Syntax, str]:
        given = examples(generics)
        name = self.syntax.path({"id": item["id"], "args": None}, tuple(given.values()))
        return replace(self.syntax, given=given | {"Self": name}, infers=True), name

    def typed(self, syntax: Syntax, ids: list[int | None]) -> str:
        return ", ".join(f"{one['name']}: {syntax.type(one['inner']['struct_field'])}" for one in self.items(ids))

    def fields(self, syntax: Syntax, name: str, body: Json) -> Iterator[str]:
        layout = body["kind"]
        if layout == "unit":
            yield f"let _ = {name};"
        elif fields := self.typed(syntax, layout.get("tuple") or layout["plain"]["fields"]):
            yield f"fields!({name} {{ {fields} }});"

    def variants(self, syntax: Syntax, name: str, body: Json) -> Iterator[str]:
        units, bare = [], name.partition("<")[0]
        for variant in self.items(body["variants"]):
            layout, path = variant["inner"]["variant"]["kind"], f"{bare}::{variant['name']}"
            if layout == "plain":
                units.append(variant["name"])
            elif "tuple" in layout:
                inputs = [syntax.type(one["inner"]["struct_field"]) for one in self.items(layout["tuple"])]
                yield f"let _: fn({', '.join(inputs)}) -> {name} = {path};"
            else:
                yield f"variant!({name}, {path} {{ {self.typed(syntax, layout['struct']['fields'])} }});"
        if units:
            yield f"units!({name}: {' '.join(units)});"

    def impls(self, impls: list[Json]) -> Iterator[str]:
        traits = defaultdict(set)
        for body in (one["inner"]["impl"] for one in impls):
            with suppress(Unnameable):
                if body["trait"] is None:
                    yield from self.members(body)
                elif matters(body):
                    owner, bound = self.implemented(body)
                    traits[owner].add(bound)
        for owner, bounds in sorted(traits.items()):
            yield f"impls!({owner}: {' + '.join(sorted(bounds - {IMPLIED.get(one) for one in bounds}))});"

    def implemented(self, body: Json) -> tuple[str, str]:
        syntax = self.syntax.giving(examples(body["generics"]) | {"'de": "'de", "'_": "'static"})
        owner = syntax.type(body["for"])
        syntax = syntax.giving({"Self": owner})
        types = [(one["name"], one["inner"].get("assoc_type")) for one in self.items(body["items"])]
        bound = syntax.path(body["trait"], tuple(f"{name} = {syntax.type(one['type'])}" for name, one in types if one))
        return owner, f"for<'de> {bound}" if "'de" in bound else bound

    def members(self, body: Json) -> Iterator[str]:
        # `'_` in the head of an impl is a parameter, where in a signature it would be elided.
        owner = self.syntax.giving({"'_": "'i"}).type(body["for"])
        syntax, first = self.syntax.giving({"Self": owner}), ("'i",) if "'i" in owner else ()
        prefix = owner if owner.replace("::", "").isidentifier() else f"<{owner}>"
        for member in self.items(body["items"]):
            path, inner = f"{prefix}::{member['name']}", member["inner"][kind(member)]
            if kind(member) == "function":
                yield self.function(syntax, path, inner, body["generics"], first)
            else:
                yield f"let _: {replace(syntax, infers=True).type(inner['type'])} = {path};"

    def function(
        self, syntax: Syntax, path: str, body: Json, outer: Json = NO_GENERICS, first: tuple[str, ...] = ()
    ) -> str:
        """A pointer to it if it has one type, and otherwise a function of the same signature that calls it."""
        header = body["header"]
        is_opaque = header["is_async"] or "'impl_trait'" in str(body["sig"])
        if not (is_opaque or header["is_const"] or first or outer["params"] or body["generics"]["params"]):
            lifetimes, inputs, output = signature(replace(syntax, infers=True), body)
            binder = f"for{angled(list(lifetimes))} " if lifetimes else ""
            return f"let _: {binder}fn({', '.join(inputs)}){output} = {path};"
        try:
            head = self.head(syntax, "f", body, outer, first)
        except Unnameable:
            return f"// Its signature has a type that the tests cannot name: {path}"
        types = [one["name"] for one in written(body["generics"]) if "lifetime" not in one["kind"]]
        call = f"{path}{'::' * bool(types)}{angled(types)}({', '.join(arguments(body))})"
        return f"{{ {'const ' * header['is_const']}{head} {{ {call}{'.await' * header['is_async']} }} }}"

    def head(self, syntax: Syntax, name: str, body: Json, outer: Json, first: tuple[str, ...]) -> str:
        lifetimes, inputs, output = signature(syntax, body)
        parameters, clause = syntax.generics(outer, body["generics"], first=first + lifetimes)
        typed = ", ".join(f"{argument}: {one}" for argument, one in zip(arguments(body), inputs, strict=True))
        return f"{'async ' * body['header']['is_async']}fn {name}{parameters}({typed}){output}{clause}"

    def trait(self, name: str, body: Json) -> Iterator[str]:
        assert not body["generics"]["params"], f"`{name}` has parameters, which this does not handle"
        syntax, first, required = self.syntax.giving({"Self": "S"}), (f"S: {name}",), []
        for member in self.items(body["items"]):
            inner = member["inner"][kind(member)]
            if kind(member) == "function":
                yield self.function(syntax, f"<S as {name}>::{member['name']}", inner, first=first)
                if not inner["has_body"]:
                    required.append(self.stub(member["name"], inner))
            else:
                own = syntax.type(inner["type"])
                yield f"{{ fn f<S: {name}>() -> {own} {{ S::{member['name']} }} }}"
                required += [] if inner["value"] else [f"const {member['name']}: {own} = loop {{}};"]
        if body["is_dyn_compatible"]:
            yield f"let _: &dyn {name};"
        impls = self.items(body["implementations"])
        if not any("generic" in one["inner"]["impl"]["for"] for one in impls):
            # Others implement it, so it may gain no required member and no supertrait.
            clause = f" where Self: {self.syntax.bounds(body['bounds'])}" if body["bounds"] else ""
            yield f"{{ struct Own<T>(T); impl<O> {name} for Own<O>{clause} {{ {' '.join(required)} }} }}"

    def stub(self, name: str, body: Json) -> str:
        head = self.head(self.syntax, name, body, NO_GENERICS, ())
        has_self = [argument for argument, _ in body["sig"]["inputs"][:1]] == ["self"]
        return (head.replace("(a: ", "(self: ", 1) if has_self else head) + " { loop {} }"


def matters(impl: Json) -> bool:
    name = impl["trait"]["path"].rpartition("::")[2]
    if impl["blanket_impl"] or impl["is_negative"] or name in UNSTABLE_TRAITS:
        return False
    return name in AUTO_TRAITS or not impl["is_synthetic"]


def examples(generics: Json) -> dict[str, str]:
    """Something to fill each parameter with."""
    fillers = {"lifetime": "'static", "type": "String", "const": "1"}
    return {one["name"]: fillers[next(iter(one["kind"]))] for one in generics["params"]}


def arguments(function: Json) -> list[str]:
    return [chr(ord("a") + at) for at in range(len(function["sig"]["inputs"]))]


def signature(syntax: Syntax, function: Json) -> tuple[tuple[str, ...], list[str], str]:
    """The lifetime that it needs, if its result borrows from `&self`, and its inputs and output."""
    inputs, output = function["sig"]["inputs"], function["sig"]["output"]
    types, plain = [syntax.type(one) for _, one in inputs], syntax.returns(output)
    borrows_self = inputs and inputs[0][0] == "self" and types[0].startswith("&") and not types[0].startswith("&'")
    borrowed = syntax.giving({"'_": "'s"}).returns(output)
    if not borrows_self or borrowed == plain:
        return (), types, plain
    return ("'s",), [f"&'s {types[0][1:]}", *types[1:]], borrowed
