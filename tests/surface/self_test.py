"""Each comparer must allow an addition and name each break, or its guard could never fail."""

import json
import unittest
from collections.abc import Callable, Iterable

from . import cedar, flags, outputs, record, routes, wit

OPENAPI = """{
  "openapi": "3.1.0", "info": {"title": "t", "version": "1"},
  "paths": {"/a": {"post": {
    "operationId": "make",
    "parameters": [{"name": "limit", "in": "query", "schema": {"type": "integer", "maximum": 9}}],
    "requestBody": {"content": {"application/json": {"schema": {"$ref": "#/components/schemas/In"}}}},
    "responses": {"200": {"description": "d", "content": {"text/x": {"schema": {"$ref": "#/components/schemas/Out"}}}}}
  }}},
  "components": {"schemas": {
    "In": {"type": "object", "required": ["a"], "properties": {"a": {"type": "string"}, "b": {"oneOf": [
      {"type": "null"},
      {"type": "object", "properties": {"kind": {"type": "string", "enum": ["x"]}}},
      {"type": "object", "properties": {"kind": {"type": "string", "enum": ["y"]}}}
    ]}}},
    "Out": {"allOf": [{"$ref": "#/components/schemas/Base"}, {"type": "object", "properties": {
      "next": {"type": "array", "items": {"$ref": "#/components/schemas/Out"}}
    }}]},
    "Base": {"type": "object", "required": ["id"], "properties": {"id": {"type": "number"}, "s": {"enum": ["on"]}}},
    "Signed": {"type": "object", "required": ["at"], "properties": {"at": {"type": "boolean"}, "by": {}}}
  }}
}"""
HELP = """Usage: por get [OPTIONS] <--into <DATA>|--out <DIR>> <ID> [KEY]...

Arguments:
  <ID>
  [KEY]...  One for each column

Options:
      --into <DATA>
      --out <DIR>
      --side <a|b>  Which [default: a]
      --as <AS>
          How [env: POR_AS] [possible values: csv, html]
  -q, --quiet       Say less
"""
ZSH = """case $state in
(por)
case $line[1] in
(get)
'*--side=[Which]' \\
'(--out)--into=[]' \\
'--quiet[Say less]' \\
esac
esac"""
STEP = '{"exit": 0, "json": {"n": 1, "state": "open", "rows": [{"a": "x", "b": null}, {"a": "y", "b": 2}]}}'
WIT = """package a:b@1.0.0;
/// Reads.
interface i { record r { x: u32, y: u32 } read: func(n: u32) -> r; }
world w { import i; }"""
CEDAR = """entity P { name: String, age?: Long } tags String;
type Flow = { label: String };
action a appliesTo { principal: P, resource: P, context: { rows: Long, flows: Set<Flow> } };"""

# Some text, what replaces it, and part of the complaint, or None if the change is allowed.
Edit = tuple[str, str, str | None]


class Comparers(unittest.TestCase):
    def assert_judged(self, text: str, breaks: Callable[[str, str], Iterable[str]], edits: list[Edit]) -> None:
        self.assertEqual(list(breaks(text, text)), [])
        for old, new, complaint in edits:
            with self.subTest(old=old, new=new):
                self.assertIn(old, text)
                found = "\n".join(breaks(text, text.replace(old, new, 1)))
                if complaint is None:
                    self.assertEqual(found, "")
                else:
                    self.assertIn(complaint, found)

    def test_routes(self) -> None:
        edits: list[Edit] = [
            ('"paths": {', '"paths": {"/b": {"get": {}}, ', None),
            ('"parameters": [', '"parameters": [{"name": "more", "in": "query"}, ', None),
            ('"a": {"type": "string"}', '"a": {"type": ["string", "null"]}, "c": {}', None),
            ('["a"]', "[]", None),
            ('["id"]', '["id", "s"]', None),
            ('["on"]', '["on", "off"]', None),
            ('{"type": "null"},', '{"type": "null"}, {"type": "object", "required": ["z"]},', None),
            ('"/a"', '"/b"', "POST /a is gone"),
            ('"make"', '"create"', "operationId"),
            ('"make",', '"make", "security": [{"token": []}],', "other credentials"),
            ('"limit"', '"most"', "`limit` is gone"),
            ('"in": "query"', '"in": "query", "required": true', "`limit` is newly required"),
            ('"maximum": 9', '"maximum": 8', "`maximum` was 9"),
            ('"requestBody": {', '"requestBody": {"required": true, ', "a body is newly required"),
            ('["a"]', '["a", "b"]', "In.b is newly required"),
            ('"a": {"type": "string"}', '"a": {"type": "integer"}', "In.a was string, and is integer"),
            ('["y"]', '["z"]', "In.b.kind can no longer be `y`"),
            ('"required": ["a"]', '"additionalProperties": false', "In.* is no longer allowed"),
            ('"200"', '"201"', "response 200 is gone"),
            ('"text/x"', '"text/y"', "`text/x` is gone"),
            ('["id"]', "[]", "Out.id is no longer required"),
            ('"number"', '["number", "null"]', "Out.id was number, and is null or number"),
            ('"next"', '"after"', "Out.next is gone"),
            ('"items": {"$ref": "#/components/schemas/Out"}', '"items": {}', "Out was object, and is any"),
            ('["at"]', '["at", "by"]', "Signed.by is newly required"),
            ('["at"]', "[]", "Signed.at is no longer required"),
            ('"Signed"', '"Sealed"', "`Signed` is gone"),
        ]
        self.assert_judged(OPENAPI, lambda old, new: routes.breaks(json.loads(old), json.loads(new)), edits)

    def test_the_validator(self) -> None:
        edits: list[Edit] = [('"description": "d", ', "", "description")]
        self.assert_judged(OPENAPI, lambda _, new: routes.faults(json.loads(new)), edits)

    def test_flags(self) -> None:
        def read(text: str) -> dict[str, flags.Json]:
            command = flags.from_help(text)
            for _, flag, facts in flags.completed(text):
                command["flags"].get(flag, {}).update(facts)
            return {"por get": command}

        edits: list[Edit] = [
            ("Options:\n", "Options:\n      --new <X>  New\n", None),
            ("Which [", "The side [", None),
            ("csv, html", "csv, html, pdf", None),
            ("<DIR>>", "<DIR>|--print>", None),
            ("  <ID>\n", "  [EXCHANGE]\n", None),
            ("  -q, --quiet       Say less\n", "", "--quiet is gone"),
            ("-q, ", "    ", "`short` was -q"),
            ("--quiet  ", "--quiet <LEVEL>", "now takes a value"),
            ("[default: a]", "[default: b]", "`default` was a"),
            ("POR_AS", "POR_FORMAT", "`variable` was POR_AS"),
            ("csv, html", "csv", "no longer takes html"),
            ("<a|b>", "<a|c>", "no longer takes b"),
            ("[OPTIONS]", "[OPTIONS] --as <AS>", "--as is newly required"),
            ("<--into <DATA>|--out <DIR>>", "--out <DIR>", "--out is newly required"),
            ("  [KEY]...", "  <KEY>...", "KEY is newly required"),
            ("  [KEY]...", "  [KEY]", "`repeats` was True"),
            ("  <ID>\n", "  <PARTY>\n  <ID>\n", "ID has moved"),
            ("'*--side", "'--side", "`repeats` was True"),
            ("'(--out)", "'(--out --quiet)", "newly excludes --quiet"),
        ]
        self.assert_judged(HELP + ZSH, lambda old, new: flags.breaks(read(old), read(new)), edits)
        self.assertEqual({command for command, _, _ in flags.completed(ZSH)}, {"por get"})
        self.assertEqual(list(flags.breaks(read(HELP), {})), ["`por get` is gone"])

    def test_outputs(self) -> None:
        def read(text: str) -> dict[str, outputs.Json]:
            step = json.loads(text)
            return {"step": step | {"json": outputs.shape(step["json"])}}

        edits: list[Edit] = [
            ('"n": 1', '"n": 7, "new": {}', None),
            ('"a": "x"', '"a": "z", "c": 1', None),
            ('"exit": 0', '"exit": 1', "exited with 0, and exits with 1"),
            ('"n": 1, ', "", ".n is gone"),
            ('"n": 1', '"n": "1"', ".n was integer, and is string"),
            ('"n": 1', '"n": null', ".n was integer, and is null"),
            ('"open"', '"opened"', ".state was 'open'"),
            (', "b": null', "", ".rows[].b is sometimes absent"),
            ('"rows": [', '"rows": [], "moved": [', ".rows[] is gone"),
        ]
        self.assert_judged(STEP, lambda old, new: outputs.breaks(read(old), read(new)), edits)
        self.assertEqual(list(outputs.breaks(read(STEP), {})), ["`step` is no longer in the scenario"])

    def test_a_command_with_no_step_is_not_recorded(self) -> None:
        commands = {"por a": {"required": [["a subcommand"]]}, "por a b": {}, "por a c": {}}
        steps = {"lab: por a b x": {"exit": 0}, "lab: por a c": {"exit": 1}}
        self.assertEqual(list(record.unreached(commands, steps)), ["por a c"])

    def test_wit(self) -> None:
        edits: list[Edit] = [
            ("world w", "interface j { use i.{r}; }\nworld v { import i; import j; }\nworld w", None),
            ("/// Reads.", "/* Gives { /* rows */ */", None),
            ("y: u32 }", "y: u32,\n}", None),
            ("-> r;", "-> r; size: func() -> u32;", "`interface i` is frozen"),
            ("n: u32", "n: u64", "gained `read : func ( n : u64 ) -> r ;`"),
            ("x: u32, y: u32", "y: u32, x: u32", "`interface i` is frozen"),
            ("import i;", "import i; export run: func();", "`world w` is frozen"),
            ("world w", "world v", "`world w` is gone"),
            ("1.0.0", "1.1.0", "`package a:b@1.0.0` is gone"),
        ]
        self.assert_judged(WIT, lambda old, new: wit.breaks([old], [new]), edits)

    def test_cedar(self) -> None:
        edits: list[Edit] = [
            ("name: String", "name: String, city: String", None),
            ("age?", "age", None),
            ("rows: Long", "rows: Long, bytes?: Long", None),
            ("action a", "entity Q; action a, b", None),
            ("name: String, ", "", "entity P.name is gone"),
            ("name:", "name?:", "entity P.name became optional"),
            ("rows: Long", "rows: String", "context.rows was `Long`, and is `String`"),
            (" tags String", "", "(tags) is gone"),
            ("action a", "action b", '"a" is gone'),
            ("label: String", "label: String, more: Bool", "type Flow.more is new"),
            ("action a appliesTo { principal: P", "entity Q; action a appliesTo { principal: [P, Q]", "principal was"),
            ("action a", "entity Q; action b appliesTo { principal: P, resource: Q }; action a", "for any action"),
        ]
        self.assert_judged(CEDAR, cedar.breaks, edits)
        policy = '@id("few") permit (principal, action, resource) when { context.rows < 9 };'
        self.assert_judged(CEDAR, lambda _, new: cedar.invalid_policies(policy, new), [("rows", "lines", "`few`")])
