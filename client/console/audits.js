// An exchange's audits: those so far, and opening another.

/** @import { AuditView, ExchangeDetails, Side } from "./types.js" */

import * as api from "./api.js";
import { confirm } from "./dialog.js";
import { html } from "./dom.js";
import { aside, badge, empty, firstFew, icon, rowList, stateBadge, toneOf } from "./parts.js";
import { count, moment, short } from "./words.js";

/**
 * Newest first.
 * @param {AuditView[]} audits
 */
export function timeline(audits) {
  if (audits.length === 0) return empty("There has been no audit yet.");
  const list = html("ol", { class: "timeline" });
  const sorted = [...audits].sort((a, b) => b.opened.localeCompare(a.opened) || b.number - a.number);
  return [list, firstFew(list, sorted.map(entry))];
}

/** @type {(details: ExchangeDetails, done: (notice: string) => void) => void} */
export function askToAudit({ exchange, contract }, done) {
  /** @type {Side} */
  let chosen = "sender";
  const choices = (exchange.record?.sides ?? []).map(({ side, scheme, challenges_left, challenges_reserved }) => {
    const input = html("input", { type: "radio", name: "side", checked: side === chosen });
    input.addEventListener("change", () => (chosen = side));
    const spare = count(Math.max(0, challenges_left - challenges_reserved), "challenge");
    const cost = aside(scheme === "rows" ? "By the row, which spends nothing" : `Spends one, of ${spare} to spare`);
    return html("label", { class: "choice" }, input, html("span", {}, `The ${side}, ${exchange[side]}`, cost));
  });
  const time = contract.terms.audit["answer-within"];
  const content = [
    html("fieldset", {}, html("legend", {}, "Who has to prove that it keeps the data?"), choices),
    html("p", {}, `The party has ${time} to answer. You see the verdict, and none of its values.`),
  ];
  const act = async () => {
    const audit = await api.openAudit(exchange.id, chosen);
    return `The audit is open: ${audit.party} has until ${moment(audit.deadline)} to answer.`;
  };
  confirm({ title: "Open an audit", content, verb: "Open audit", act }, done);
}

/** @param {AuditView} audit */
function entry(audit) {
  const { id, side, party, state, opened, opened_by, deadline, answered, sampled, sample } = audit;
  const outcome = answered
    ? `Answered ${moment(answered)}.`
    : `${state === "open" ? "Due by" : "No answer came by"} ${moment(deadline)}.`;
  return html(
    "li",
    {},
    html("time", { datetime: opened }, moment(opened)),
    icon(toneOf(state)),
    html(
      "div",
      {},
      html("strong", {}, `The ${side}, ${party} `),
      stateBadge(state),
      sampled && badge("plain", sample === null ? "A sample" : `A sample of ${count(sample, "row")}`),
      aside(`Audit ${short(id)}, opened by ${opened_by ?? "the schedule"}. ${outcome}`),
      sampled && answered && aside("The verdict says nothing certain of the rows outside the sample."),
      damageOf(audit),
    ),
  );
}

/** @param {AuditView} audit */
function damageOf({ damage, faults }) {
  if (!damage) return null;
  /** @param {"missing" | "changed"} fault */
  const rows = (fault) => {
    const [named, total] = [faults.filter((own) => own.fault === fault), damage[fault]];
    const title = html("p", {}, `${count(total, "row")} ${fault}`);
    return total > 0 && html("div", { class: "damage" }, title, named.length > 0 && rowList(named, total));
  };
  const unsearched = damage.unsearched > 0 && aside(`${count(damage.unsearched, "row")} not searched`);
  const found = [rows("missing"), rows("changed"), unsearched];
  return found.some(Boolean) ? found : aside("The search that followed found no faulty row.");
}
