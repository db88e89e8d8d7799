// The first page: is anything wrong?

/** @import { Finding } from "./findings.js" */
/** @import { Tone } from "./parts.js" */
/** @import { Overview } from "./types.js" */

import { html } from "./dom.js";
import { findingList, findings } from "./findings.js";
import { aside, card, code, facts, heading, icon } from "./parts.js";
import { contractTable, exchangeTable } from "./tables.js";
import { binds, count, day, moment, number } from "./words.js";

/** @param {Overview} overview */
export function overviewPage(overview) {
  const found = findings(overview);
  const [tone, title] = verdict(overview, found);
  const checked = `As of ${moment(new Date().toISOString())}`;
  return [
    html(
      "section",
      { class: `verdict ${tone}` },
      html("header", {}, icon(tone), heading(title, checked)),
      found.length > 0 && findingList(found),
    ),
    figures(overview),
    card("Exchanges", exchangeTable(overview, overview.exchanges)),
    card("Contracts", contractTable(overview.contracts)),
    brokerCard(overview),
  ];
}

/** @type {(overview: Overview, found: Finding[]) => [Tone, string]} */
function verdict({ contracts }, found) {
  const anomalies = found.filter((own) => own.tone === "bad").length;
  const mine = found.filter((own) => own.mine).length;
  if (anomalies > 0) return ["bad", `${count(anomalies, "anomaly needs", "anomalies need")} attention`];
  if (mine > 0) return ["warn", `Nothing is wrong, but ${count(mine, "thing awaits", "things await")} you`];
  if (contracts.length === 0) return ["plain", "Nothing to watch yet"];
  return ["good", found.length > 0 ? "Nothing is wrong" : "Nothing is wrong, and nothing is due"];
}

/** @param {Overview} overview */
function figures({ contracts, exchanges, open_audits, amendments, open_notices }) {
  const binding = exchanges.filter(binds);
  const sides = binding.flatMap((exchange) => exchange.record?.sides ?? []);
  const [next] = sides.flatMap((side) => side.next_audit ?? []).sort();
  const left = sides.flatMap((side) => (side.scheme === "rows" ? [] : side.challenges_left)).sort((a, b) => a - b);
  const pending = amendments.filter((own) => own.state === "pending").length;
  const troubled = exchanges.filter((exchange) => exchange.record?.anomalies.length).length;
  /** @param {string} state */
  const contractsThatAre = (state) => number(contracts.filter((contract) => contract.state === state).length);
  const all = [
    ["Active contracts", contractsThatAre("active"), `${contractsThatAre("proposed")} awaiting signature`],
    ["Active exchanges", number(binding.length), `${number(troubled)} with an anomaly`],
    ["Open audits", number(open_audits.length), next ? `Next scheduled ${day(next)}` : "None scheduled"],
    ["Open notices", number(open_notices.length), `${count(pending, "amendment")} pending`],
  ];
  if (left.length > 0) all.push(["Challenges left", number(left[0]), "On the side with the fewest"]);
  const tiles = all.map(([label, value, note]) => html("li", {}, label, html("strong", {}, value), aside(note)));
  return html("ul", { class: "figures", "aria-label": "Figures" }, tiles);
}

/** @param {Overview} overview */
function brokerCard({ broker }) {
  const trust = broker.attested
    ? "Attested: it has shown that it runs the expected code in an enclave."
    : "Not attested: it runs outside an enclave, so you rely on its operator.";
  return card(
    "Broker",
    facts([
      ["Trust", trust],
      ["Address", code(broker.url)],
      ["Key", code(broker.fingerprint)],
    ]),
  );
}
