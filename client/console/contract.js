// A contract in plain words: everything that signing it agrees to.

/** @import { AmendmentTerms, ContractDetails, Overview, RelationTerms, Terms } from "./types.js" */

import * as api from "./api.js";
import { confirm } from "./dialog.js";
import { html } from "./dom.js";
import { aside, badge, bullets, button, callout, card, code, empty, facts, heading } from "./parts.js";
import { stateBadge, table } from "./parts.js";
import { exchangeTable } from "./tables.js";
import { capital, count, either, listed, moment, number, short } from "./words.js";

/**
 * What holds for a contract that does not mention amendments.
 * @type {AmendmentTerms}
 */
const DEFAULT_AMENDMENTS = { approval: "auditor", "answer-within": "30 days" };

/**
 * @param {Overview} overview
 * @param {ContractDetails} details
 * @param {(notice: string) => void} done
 */
export function contractPage(overview, details, done) {
  const { contract, checks, terms: signed } = details;
  const { terms } = signed;
  const toSign = contract.state === "proposed" && contract.awaiting.includes(overview.party);
  const exchanges = overview.exchanges.filter((exchange) => exchange.contract === contract.id);
  const origin = `Contract ${short(contract.id)}, proposed by ${contract.proposer} on ${moment(contract.proposed)}`;
  return [
    heading(
      terms.name,
      [stateBadge(contract.state), origin],
      toSign && button("Sign contract…", () => askToSign(overview.party, details, done), "primary"),
    ),
    ...contract.warnings.map((warning) => callout("warn", `${capital(warning)}.`)),
    card(
      "In short",
      html("p", { class: "lead" }, summary(terms)),
      facts([
        ["Purpose", terms.purpose],
        ["Policies", bullets(policies(signed.packs))],
        ["Further terms", Object.entries(terms.terms).map(([name, value]) => html("div", {}, `${name}: ${value}`))],
      ]),
    ),
    html("div", { class: "pair" }, senderKeeps(terms), destinationKeeps(terms)),
    card("What is shared", queries(terms)),
    card(
      "Checked before each release",
      checks.length > 0 ? bullets(checks) : empty("The contract adds no checks to its policies."),
    ),
    card("Audits and limits", auditing(terms)),
    card("Erasures and corrections", amending(terms)),
    card("Parties and their keys", parties(details)),
    contract.state !== "proposed" && card("Exchanges", exchangeTable(overview, exchanges)),
  ];
}

/** @type {(party: string, details: ContractDetails, done: (notice: string) => void) => void} */
function askToSign(party, { contract, keys, terms: { terms } }, done) {
  const content = [
    html("p", {}, summary(terms)),
    html("p", {}, "Compare these fingerprints with the ones that the others gave you, by a way other than the broker."),
    facts(Object.entries(keys).map(([name, fingerprint]) => [name, code(fingerprint)])),
    aside("A signature cannot be taken back. Ending a contract only stops new exchanges."),
  ];
  const act = () => api.sign(contract.id).then(() => "You signed the contract.");
  confirm({ title: `Sign “${terms.name}”?`, content, verb: `Sign as ${party}`, act }, done);
}

/** @param {Terms} terms */
function summary({ sender, destination, auditors, retain, queries }) {
  /** @param {string} text */
  const strong = (text) => html("strong", {}, text);
  return [
    [
      strong(sender),
      ` shares ${listed(Object.keys(queries).map((name) => `“${name}”`))} with `,
      strong(destination),
      ". ",
    ],
    ["Both keep the records behind each exchange for ", strong(retain), " from when it is published. "],
    auditors.length > 0 ? [strong(listed(auditors)), " may ask either to prove it."] : ["There is no auditor."],
  ].flat();
}

/** @param {Record<string, string>} packs */
function policies(packs) {
  const own = Object.entries(packs).map(([name, digest]) => [`${name}, pinned as `, code(short(digest))]);
  return [...own, "The baseline, and any that a regulator mandates"];
}

/** @param {Terms} terms */
function senderKeeps({ sender, witness }) {
  /** @param {RelationTerms} relation */
  const duties = ({ key, require, references, labels, types = {}, nulls = [], dates, decimal }) => [
    html("div", {}, "Rows are known by ", code(key.join(", "))),
    require.length > 0 && html("div", {}, "Keeps ", code(require.join(", ")), ", even if not shared"),
    ...Object.entries(references).map(([columns, to]) => aside(`${columns} refers to ${to}`)),
    ...Object.entries(labels).map(([column, own]) => aside(`${column} is labelled ${listed(own)}`)),
    ...Object.entries(types).map(([column, type]) => aside(`${column} has the type ${type}`)),
    nulls.length > 0 && aside(`NULL is spelled ${listed(nulls)}`),
    dates !== undefined && aside(`Dates are in the order ${dates}`),
    decimal !== undefined && aside(`Numbers have a decimal ${decimal}`),
  ];
  return card(
    `The sender, ${sender}, keeps`,
    html("p", {}, "The rows and columns that it takes to get the same result again, and to pass the checks."),
    facts(Object.entries(witness).map(([name, relation]) => [name, duties(relation)])),
  );
}

/** @param {Terms} terms */
function destinationKeeps({ destination, queries, result, audit }) {
  /** @param {string[] | undefined} keep */
  const columns = (keep) => (keep ? ["Keeps ", code(keep.join(", "))] : "Keeps every column");
  return card(
    `The destination, ${destination}, keeps`,
    html("p", {}, `Every row that it receives. It has ${audit["map-within"]} to say where it stored them.`),
    facts(Object.keys(queries).map((name) => [name, columns(result[name]?.keep)])),
  );
}

/** @param {Terms} terms */
function queries({ queries, parameters, secrets = [] }) {
  const declared = Object.entries(parameters).map(
    ([name, type]) => `$${name} (${secrets.includes(name) ? "a secret" : type})`,
  );
  return [
    ...Object.entries(queries).flatMap(([name, sql]) => [html("h3", {}, name), html("pre", {}, sql.trim())]),
    declared.length > 0 && html("p", {}, `The sender sets ${listed(declared)} for each exchange.`),
  ];
}

/** @param {Terms} terms */
function auditing({ audit, limits, "reveal-ids": revealIds }) {
  const { every, verifier } = audit;
  const byRow = audit.scheme === "rows";
  const byHash = ["One SHA-256 hash over all of a side’s rows", aside("A side may move to row audits later.")];
  return facts([
    ["Scheme", byRow ? "By the row. These audits never run out." : verifier ? "The contract’s own verifier" : byHash],
    ["When", every ? `Every ${every}, and when an auditor asks` : "Only when an auditor asks"],
    ["Time to answer", audit["answer-within"]],
    ["Challenges", !byRow && `${count(audit.challenges, "challenge")} for each side at a time. An audit spends one.`],
    ["Verifier", verifier && ["The plugin ", code(verifier.digest), " with ", code(JSON.stringify(verifier.settings))]],
    [
      "Row ids",
      revealIds ? "Each party sees the other’s in traces" : "Each party sees only its own, and auditors see all",
    ],
    ["Each query or check", `At most ${limits.time}, ${limits.memory} and ${number(limits.fuel)} fuel`],
  ]);
}

/** @param {Terms} terms */
function amending({ amendments = DEFAULT_AMENDMENTS, auditors, destination }) {
  const approver = auditors.length > 0 ? either(auditors) : "the other party";
  const approval = {
    auditor: `A party may erase or correct a row of its own once ${approver} approves.`,
    none: "A party may erase or correct a row of its own on its own word.",
    never: "No row may be erased or corrected within retention.",
  };
  const time = amendments["answer-within"];
  return facts([
    ["Approval", approval[amendments.approval]],
    ["Notices", `${destination} has ${time} to answer a notice that the source of one of its rows was amended.`],
  ]);
}

/** @param {ContractDetails} details */
function parties({ contract, keys, terms: { terms } }) {
  /** @param {string} name */
  const signature = (name) => {
    if (name === contract.proposer || Object.hasOwn(contract.signatures, name)) return badge("good", "Signed");
    return contract.awaiting.includes(name) ? badge("warn", "Not signed") : "Not needed";
  };
  const rows = [terms.sender, terms.destination, ...terms.auditors].map((name, at) => [
    html("strong", {}, name),
    ["Sender", "Destination"][at] ?? "Auditor",
    code(keys[name]),
    signature(name),
  ]);
  return table(["Party", "Role", "Pinned key", "Signature"], rows);
}
