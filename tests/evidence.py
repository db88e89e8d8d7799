#!/usr/bin/env python3
"""Reads `por`'s reports, exports and alerts with the tools that they are for.

    evidence.py [--keep DIR] [unittest's options]

$POR names the binary, and $CHROMIUM the browser. --keep saves the report there, as HTML, PNG and PDF.
"""

import csv
import io
import json
import re
import threading
import unittest
from datetime import datetime
from http.server import BaseHTTPRequestHandler, HTTPServer

from openlineage.client import event_v2
from openlineage.client.facet_v2 import RunFacet, schema_dataset, sql_job
from openlineage.client.facet_v2 import column_lineage_dataset as lineage
from openlineage.client.serde import Serde
from playwright.sync_api import sync_playwright
from prov.model import ProvActivity, ProvAgent, ProvAttribution, ProvDerivation, ProvDocument, ProvEntity
from pypdf import PdfReader
from world import AUDITOR, CLINIC, INSTITUTE, LAB, MARKUP, World, chromium, clinic_terms, run_tests, stop, terms

FORMULAS = ["=1+1", "+1+1", "-1+1", "@SUM(1)", " =1+1", "\t=1+1", "a;=1+1", 'a",=1+1', "a\r\n=1+1", "\uff1d1+1"]
ODD_KEY = 'a/b %41:"é"#'


def setUpModule():
    """The clinic shares outcomes with the lab, which passes their ages on, and then fails an audit."""
    global world, outcomes, onward, failed
    world = World()
    world.join(CLINIC, LAB, INSTITUTE, AUDITOR)
    outcomes = world.exchange(
        CLINIC, clinic_terms().replace('scheme = "rows"', ""), "clinic", "lab", "--key", "outcomes=b_id"
    )
    ages = terms("ages", LAB, INSTITUTE, "SELECT age FROM outcomes WHERE age < 30", "outcomes", "b_id")
    onward = world.exchange(LAB, ages, "lab", "at-institute")
    for side in ["sender", "sender", "destination"]:
        world.audit(outcomes, side)
    world.write("altered/outcomes.csv", world.read("lab/outcomes.csv").replace("25", "26"))
    failed = world.audit(outcomes, "destination", "--from", "altered", exits=1)
    world.por(AUDITOR, "audit", "open", outcomes["id"], "--side", "sender")
    world.write("items/items.csv", "id,price\nA,1\n")


def items(name, sender, destination, more):
    return terms(name, sender, destination, "SELECT price FROM items", "items", "id", more)


def text_of(pdf):
    return " ".join(" ".join(sheet.extract_text() for sheet in PdfReader(io.BytesIO(pdf)).pages).split())


class Status(unittest.TestCase):
    def test_it_lists_what_is_wrong_and_what_is_due(self):
        status = world.por(CLINIC, "status")
        [anomaly], [audit] = status["anomalies"], status["open_audits"]
        self.assertEqual([anomaly[name] for name in ["kind", "party", "audit"]], ["audit-rejected", LAB, failed["id"]])
        self.assertEqual(audit["party"], CLINIC)
        self.assertIn(f"ANOMALY in exchange {outcomes['id'][:12]}", world.text(CLINIC, "status"))
        self.assertIn("Nothing is wrong, and nothing is due.", world.text(INSTITUTE, "status"))


class Report(unittest.TestCase):
    keep = None

    @classmethod
    def setUpClass(cls):
        cls.browser = cls.enterClassContext(chromium(cls.enterClassContext(sync_playwright())))

    def open(self, party):
        world.por(party, "report", "--out", "report.html")
        page, address = self.enterContext(self.browser.new_page()), (world.folder / "report.html").as_uri()
        requests, messages = [], []
        page.on("request", lambda sent: requests.append(sent.url))
        page.on("console", lambda message: messages.append(message.text))
        page.goto(address)
        self.assertEqual((requests, messages), ([address], []))
        self.assertEqual(page.locator("script, link, img, b, [src], [href]").count(), 0)
        return page

    def rows(self, page, header):
        table = page.locator("table", has=page.get_by_role("columnheader", name=header, exact=True)).first
        return [row.locator("td").all_inner_texts() for row in table.locator("tbody tr").all()]

    def test_the_page_has_the_right_figures_and_prints(self):
        page = self.open(CLINIC)
        printed = page.pdf(format="A4")
        if self.keep:
            (self.keep / "report.html").write_text(world.read("report.html"))
            (self.keep / "report.pdf").write_bytes(printed)
            page.screenshot(path=self.keep / "report.png", full_page=True)
        self.assertEqual(page.locator(".bad").inner_text(), "1 anomaly in 1 exchange under 1 contract.")
        self.assertIn("is not attested", page.locator("p").first.inner_text())
        [(contract, exchange, anomaly)] = self.rows(page, "Anomaly")
        self.assertEqual((contract, exchange), ("outcomes-under-40", outcomes["id"][:12]))
        self.assertIn(LAB, anomaly)
        self.assertEqual(
            [(party, audits, left) for party, audits, _, left in self.rows(page, "Standing")],
            [(f"{CLINIC} (sender)", "3", "97 challenges left"), (f"{LAB} (destination)", "2", "98 challenges left")],
        )
        self.assertCountEqual(
            [(party, verdict) for _, party, _, _, verdict in self.rows(page, "Verdict")],
            [(CLINIC, "accepted"), (CLINIC, "accepted"), (CLINIC, "open"), (LAB, "accepted"), (LAB, "rejected")],
        )
        text = text_of(printed)
        for words in ["1 anomaly in", outcomes["id"], outcomes["record"]["retain_until"], "p.age < 40", "rejected"]:
            self.assertIn(words, text)

    def test_printed_names_keep_their_letters(self):
        """Fonts join ff, fi and fl into one sign, and then a search of the PDF misses the name or id."""
        world.join("staff-office", "baffled-firm")
        world.exchange("staff-office", items("fifth-offload", "staff-office", "baffled-firm", ""), "items", "filed")
        text = text_of(self.open("baffled-firm").pdf(format="A4"))
        self.assertIn("Retention report for baffled-firm", text)
        self.assertEqual(re.findall("[\ufb00-\ufb06]", text), [])

    def test_a_report_holds_only_what_was_asked_for(self):
        self.assertIn("1 anomaly in 2 exchanges under 2 contracts.", world.text(AUDITOR, "report"))
        one = world.text(AUDITOR, "report", "--contract", "ages")
        self.assertIn("No anomaly in 1 exchange under 1 contract.", one)
        self.assertNotIn(outcomes["id"], one)

    def test_markup_stays_text(self):
        world.join("seller", "buyer")
        purpose = f"</pre>{MARKUP} &amp; \u202e"
        world.exchange("seller", items(MARKUP, "seller", "buyer", f"purpose = {json.dumps(purpose)}"), "items", "sold")
        page = self.open("buyer")
        self.assertEqual(page.locator("h2").inner_text(), MARKUP)
        self.assertIn(f"</pre>{MARKUP} &amp; \\u{{202e}}", page.locator("pre").inner_text())

    def test_the_table_has_the_right_figures(self):
        world.por(AUDITOR, "report", "--contract", "outcomes-under-40", "--out", "report.csv")
        self.assertEqual(world.read("report.csv")[0], "\ufeff")
        rows = list(csv.DictReader(io.StringIO(world.read("report.csv")[1:])))
        names = ["party", "audits_accepted", "audits_rejected", "audits_open", "challenges_left", "anomalies"]
        self.assertEqual(
            [[row[name] for name in names] for row in rows],
            [[CLINIC, "2", "0", "1", "97", ""], [LAB, "1", "1", "0", "98", "audit-rejected"]],
        )
        for row in rows:
            self.assertEqual((row["exchange"], row["state"], row["attested"]), (outcomes["id"], "finalized", "false"))
            self.assertEqual(row["retain_until"], outcomes["record"]["retain_until"])

    def test_no_cell_can_become_a_formula(self):
        world.join("maker", "taker")
        for number, formula in enumerate(FORMULAS):
            text = items(f"={number}", "maker", "taker", f"purpose = {json.dumps(formula)}")
            world.exchange("maker", text, "items", f"taken-{number}")
        text = world.text("taker", "report", "--format", "csv").removeprefix("\ufeff")
        rows = list(csv.DictReader(io.StringIO(text)))
        self.assertEqual(len(rows), 2 * len(FORMULAS))
        self.assertEqual({row["purpose"] for row in rows if row["contract"] == "'=0"}, {"'=1+1"})
        # A spreadsheet splits at whichever its locale or its user says.
        for delimiter in ",;\t":
            for quoting in [csv.QUOTE_MINIMAL, csv.QUOTE_NONE]:
                cells = [
                    cell for row in csv.reader(io.StringIO(text), delimiter=delimiter, quoting=quoting) for cell in row
                ]
                self.assertEqual([cell for cell in cells if re.match(r'[\s"]*[-=+@\uff1d]', cell)], [])


class Prov(unittest.TestCase):
    def load(self, name):
        """Also checks that every edge joins declared things, and that the library can write the document again."""
        document = ProvDocument.deserialize(content=world.read(name), format="json")
        self.assertEqual(ProvDocument.deserialize(content=document.serialize(format="json"), format="json"), document)
        declared = {own.identifier for own in document.get_records((ProvEntity, ProvActivity, ProvAgent))}
        for edge in document.get_records((ProvDerivation, ProvAttribution)):
            self.assertLessEqual({end for end in edge.args if end}, declared)
        return document

    def edges(self, document, *attributes):
        return [
            (*(end.localpart for end in edge.args[:2]), *(min(edge.get_attribute(name)) for name in attributes))
            for edge in document.get_records(ProvDerivation)
        ]

    def witness(self, *options):
        world.por(CLINIC, "witness", *options, "--out", self.id(), "--prov")
        return self.load(f"{self.id()}/provenance.json")

    def trace(self, party, *question):
        world.por(party, "trace", *question, "--prov", "trace.json")
        return self.load("trace.json")

    def test_a_witness_has_an_edge_for_each_contributor(self):
        self.assertCountEqual(
            self.edges(self.witness("--data", "clinic", "--contract", "contract.toml"), "por:role"),
            [
                ("result/outcomes/1", "witness/patients/P01", "contributor"),
                ("result/outcomes/1", "witness/results/R01", "contributor"),
                ("result/outcomes/2", "witness/patients/P04", "contributor"),
                ("result/outcomes/2", "witness/results/R04", "contributor"),
            ],
        )

    def test_keys_with_separators_stay_apart(self):
        world.write("odd/t.csv", 'a,b\nx/y,z\nx,y/z\n"{}",z\n'.format(ODD_KEY.replace('"', '""')))
        world.write("n.sql", "SELECT count(*) AS n FROM t")
        self.assertCountEqual(
            self.edges(self.witness("--data", "odd", "--query", "n.sql", "--key", "t=a,b")),
            [("result/n/1", f"witness/t/{key}") for key in ["x%2Fy/z", "x/y%2Fz", "a%2Fb%20%2541%3A%22%C3%A9%22%23/z"]],
        )

    def test_a_backward_trace_crosses_two_exchanges(self):
        document, asked = self.trace(AUDITOR, "backward", INSTITUTE, "totals", "1"), f"party/{INSTITUTE}/totals/1"
        found = {f"party/{LAB}/outcomes/B01": 1, f"party/{CLINIC}/patients/P01": 2, f"party/{CLINIC}/results/R01": 2}
        self.assertCountEqual(self.edges(document, "por:hops"), [(asked, *own) for own in found.items()])
        self.assertCountEqual(
            [tuple(end.localpart for end in edge.args) for edge in document.get_records(ProvAttribution)],
            [(row, "/".join(row.split("/")[:2])) for row in [asked, *found]],
        )
        self.assertEqual(
            {own.identifier.localpart: own.get_endTime() for own in document.get_records(ProvActivity)},
            {f"exchange/{own['id']}": datetime.fromisoformat(own["record"]["published"]) for own in [outcomes, onward]},
        )
        direct = [edge.args[2].localpart for edge in document.get_records(ProvDerivation) if edge.args[2]]
        self.assertEqual(direct, [f"exchange/{onward['id']}"])

    def test_edges_of_a_forward_trace_also_point_at_the_source(self):
        asked = f"party/{CLINIC}/patients/P01"
        self.assertCountEqual(
            self.edges(self.trace(AUDITOR, "forward", CLINIC, "patients", "P01"), "por:hops"),
            [(f"party/{LAB}/outcomes/B01", asked, 1), (f"party/{INSTITUTE}/totals/1", asked, 2)],
        )

    def test_hidden_ids_stay_hidden(self):
        self.assertEqual(
            self.edges(self.trace(LAB, "backward", LAB, "outcomes", "B02")),
            [(f"party/{LAB}/outcomes/B02", f"party/{CLINIC}/undisclosed-in/{outcomes['id']}")],
        )
        self.assertNotRegex(world.read("trace.json"), "P04|R04")


class Lineage(unittest.TestCase):
    """The library's classes are generated from the schema, and refuse an unknown or missing field, a bad time or id."""

    def events(self, party, *exchange):
        lines = world.text(party, "exchange", "lineage", *exchange).splitlines()
        return [self.event(json.loads(line)) for line in lines]

    def event(self, fields):
        def facet(kind, fields, /, **nested):
            own = {name: value for name, value in fields.items() if name not in ["_producer", "_schemaURL"]}
            return kind(**own | nested, producer=fields["_producer"])

        def schema(own):
            fields = [schema_dataset.SchemaDatasetFacetFields(**column) for column in own["fields"]]
            return facet(schema_dataset.SchemaDatasetFacet, own, fields=fields)

        def inputs(listed):
            return [
                lineage.InputField(
                    **own | {"transformations": [lineage.Transformation(**how) for how in own["transformations"]]}
                )
                for own in listed
            ]

        def column_lineage(own):
            fields = {name: lineage.Fields(inputs(column["inputFields"])) for name, column in own["fields"].items()}
            return facet(lineage.ColumnLineageDatasetFacet, own, fields=fields, dataset=inputs(own["dataset"]))

        def dataset(kind, fields):
            facets = {
                name: {"schema": schema, "columnLineage": column_lineage}[name](own)
                for name, own in fields["facets"].items()
            }
            return kind(**fields | {"facets": facets})

        run, job = fields["run"], fields["job"]
        event = event_v2.RunEvent(
            eventType=event_v2.RunState(fields["eventType"]),
            eventTime=fields["eventTime"],
            producer=fields["producer"],
            run=event_v2.Run(**run),
            job=event_v2.Job(**job | {"facets": {"sql": facet(sql_job.SQLJobFacet, job["facets"]["sql"])}}),
            inputs=[dataset(event_v2.InputDataset, own) for own in fields["inputs"]],
            outputs=[dataset(event_v2.OutputDataset, own) for own in fields["outputs"]],
        )
        self.assertEqual(bare(Serde.to_dict(event)), bare(fields))
        self.assertEqual(fields["schemaURL"], event.schemaURL)
        self.assertEqual(run["facets"]["por_exchange"]["_schemaURL"], RunFacet._get_schema())
        return event

    def test_an_exchange_is_a_run_that_starts_and_completes(self):
        start, end = self.events(CLINIC, outcomes["id"])
        self.assertEqual([start.eventType.value, end.eventType.value], ["START", "COMPLETE"])
        self.assertEqual(start.run, end.run)
        self.assertEqual(end.run.facets["por_exchange"]["id"], outcomes["id"])
        self.assertEqual((end.eventTime, end.job.name), (outcomes["record"]["published"], "outcomes-under-40"))
        self.assertIn("p.age < 40", end.job.facets["sql"].query)
        self.assertEqual(
            {(own.namespace, own.name): [field.name for field in own.facets["schema"].fields] for own in end.inputs},
            {
                (f"por://{CLINIC}", "patients"): ["p_id", "name", "age"],
                (f"por://{CLINIC}", "results"): ["r_id", "p_id", "outcome", "treatment"],
            },
        )

    def test_runs_chain_and_the_destination_sees_no_witness_columns(self):
        runs = {event.job.name: event for event in self.events(LAB)}
        self.assertCountEqual(runs, ["outcomes-under-40", "ages"])
        received, sent = runs["outcomes-under-40"], runs["ages"]
        self.assertNotEqual(received.run.runId, sent.run.runId)
        for datasets in [received.outputs, sent.inputs]:
            self.assertEqual([(own.namespace, own.name) for own in datasets], [(f"por://{LAB}", "outcomes")])
        self.assertEqual([own.facets for own in received.inputs], [{}, {}])


def bare(value):
    """Without empty lists, which the library adds, or facets' versions, of which it writes its own."""
    if isinstance(value, list):
        return [bare(own) for own in value]
    if isinstance(value, dict):
        return {name: bare(own) for name, own in value.items() if own not in ([], {})}
    return re.sub(r"(?<=/spec/facets/\d-)\d+-\d+", "", value) if isinstance(value, str) else value


class Hooks(unittest.TestCase):
    """The auditor's agent has no audit to answer, so it changes nothing that the other tests read."""

    def webhook(self, *statuses, host="127.0.0.1"):
        """Answers with these statuses, and then with 204."""
        calls, statuses = [], list(statuses)

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                calls.append((self.path, self.headers["Content-Type"], body))
                self.send_response(statuses.pop(0) if statuses else 204)
                self.send_header("Location", "/moved")
                self.send_header("Content-Length", "0")
                self.end_headers()

            def log_message(self, *_):
                pass

        server = self.enterContext(HTTPServer((host, 0), Handler))
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        self.addCleanup(server.shutdown)
        return f"http://{host}:{server.server_port}/secret-{self._testMethodName}", calls

    def round(self, *options, party=AUDITOR, exits=0):
        events = world.por(party, "agent", "--once", *options, exits=exits)
        self.assertNotIn("secret", str(events))
        return [event["event"] for event in events]

    def assert_is_the_anomaly(self, alert):
        self.assertEqual((alert["event"], alert["exchange"]), ("anomaly", outcomes["id"]))
        self.assertEqual((alert["anomaly"]["kind"], alert["anomaly"]["audit"]), ("audit-rejected", failed["id"]))
        self.assertIn(LAB, alert["text"])

    def test_each_hook_hears_of_an_anomaly_once(self):
        url, calls = self.webhook()
        hooks = ["--webhook", url, "--on-anomaly", "cat >> once.jsonl; echo noise"]
        self.assertEqual(self.round(*hooks), ["announced", "announced"])
        self.assertEqual(self.round(*hooks), [])
        [(_, media_type, alert)] = calls
        self.assertEqual(media_type, "application/json")
        self.assert_is_the_anomaly(alert)
        self.assertEqual(json.loads(world.read("once.jsonl")), alert)

    def test_a_failed_or_redirected_webhook_is_tried_again(self):
        url, calls = self.webhook(500, 307)
        hooks = ["--webhook", url, "--on-anomaly", "cat > beside.json"]
        self.assertEqual(self.round(*hooks, exits=1), ["failed", "announced"])
        self.assertEqual(self.round(*hooks, exits=1), ["failed"])
        self.assertEqual(self.round(*hooks), ["announced"])
        self.assertEqual(self.round(*hooks), [])
        self.assertEqual(calls, [calls[0]] * 3)

    def test_a_running_agent_tries_a_failed_command_again(self):
        hook = "if [ -e tried ]; then cat >> retried.jsonl; else touch tried; exit 1; fi"
        agent, first = world.serve(AUDITOR, "agent", "--every", "1 second", "--on-anomaly", hook)
        self.addCleanup(stop, agent)
        self.assertEqual([first["event"], json.loads(agent.stdout.readline())["event"]], ["failed", "announced"])
        self.assert_is_the_anomaly(json.loads(world.read("retried.jsonl")))

    def test_data_that_would_fail_is_announced_without_its_ids(self):
        world.join("keeper", "reader", "checker")
        world.write("kept/items.csv", "id,price\nprivate-id,1\n")
        exchange = world.exchange("keeper", items("kept", "keeper", "reader", 'auditors = ["checker"]'), "kept", "read")
        audit = world.por("checker", "audit", "open", exchange["id"], "--side", "sender")
        url, calls = self.webhook()
        for events in [["failed", "announced"], ["failed"]]:
            self.assertEqual(self.round("--from", "items", "--webhook", url, party="keeper", exits=1), events)
        [(_, _, alert)] = calls
        self.assertEqual((alert["event"], alert["audit"]), ("cannot-answer", audit["id"]))
        self.assertNotIn("private-id", str(alert))
        self.assertEqual(self.round("--from", "kept", "--webhook", url, party="keeper"), ["answered"])

    def test_plain_http_is_only_for_the_usual_names_of_this_machine(self):
        url, calls = self.webhook(host="127.0.0.2")
        self.assertIn("not an https:// URL", str(world.por(AUDITOR, "agent", "--once", "--webhook", url, exits=2)))
        self.assertEqual(calls, [])


if __name__ == "__main__":
    run_tests(Report, "keep")
