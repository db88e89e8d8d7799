// Contracts, exchanges, amendments and notices, a row for each.

/** @import { AmendedExchange, AmendmentView, ContractView, ExchangeView } from "./types.js" */
/** @import { NoticeView, Overview, SideView } from "./types.js" */

import { html } from "./dom.js";
import { aside, badge, code, empty, link, rowList, stateBadge, table } from "./parts.js";
import { AMENDMENTS, binds, capital, contractName, count, day, either, number, rowText, short } from "./words.js";

/** @param {ContractView[]} contracts */
export function contractTable(contracts) {
  if (contracts.length === 0) return empty("No contract names you yet. Propose one with `por contract propose FILE`.");
  const rows = [...contracts]
    .sort((a, b) => b.proposed.localeCompare(a.proposed))
    .map(({ id, state, terms }) => [
      link("contracts", id, terms.name),
      `${terms.sender} → ${terms.destination}`,
      stateBadge(state),
      terms.auditors.join(", ") || "None",
      terms.retain,
    ]);
  return table(["Contract", "Parties", "State", "Auditors", "Kept for"], rows);
}

/**
 * Those with anomalies come first, and then the newest.
 * @param {Overview} overview
 * @param {ExchangeView[]} exchanges
 */
export function exchangeTable(overview, exchanges) {
  if (exchanges.length === 0) return empty("Nothing has been shared yet. A sender starts with `por share CONTRACT`.");
  /** @param {ExchangeView} exchange */
  const rank = ({ record }) => `${record?.anomalies.length ? 1 : 0} ${record?.published ?? ""}`;
  const rows = [...exchanges]
    .sort((a, b) => rank(b).localeCompare(rank(a)))
    .map((exchange) => {
      const { id, record } = exchange;
      const sides = (binds(exchange) && record?.sides) || [];
      const [next] = sides.flatMap((side) => side.next_audit ?? []).sort();
      const anomalies = record?.anomalies.length;
      const closed = record?.closed_anomalies.length ?? 0;
      return [
        [
          link("exchanges", id, contractName(overview, exchange.contract)),
          aside(record ? `${short(id)} · ${day(record.published)}` : short(id)),
        ],
        `${exchange.sender} → ${exchange.destination}`,
        [
          anomalies ? badge("bad", count(anomalies, "anomaly", "anomalies")) : stateBadge(exchange.state),
          closed > 0 && aside(count(closed, "closed anomaly", "closed anomalies")),
        ],
        next ? day(next) : "–",
        sides.length > 0 ? sides.map(standing) : "–",
        record ? [day(record.retain_until), record.held_by.length > 0 && aside("Under a legal hold")] : "–",
      ];
    });
  return table(["Exchange", "Parties", "State", "Next audit", "Audited", "Kept until"], rows);
}

/**
 * Those of one exchange, newest first.
 * @param {AmendmentView[]} amendments
 */
export function amendmentTable(amendments) {
  const rows = amendments.toReversed().map(({ id, kind, party, requested, reason, ids, exchanges: [part] }) => [
    [html("strong", {}, `${capital(AMENDMENTS[kind])} by ${party}`), aside(`${short(id)} · ${day(requested)}`)],
    part.rows === null ? "Not shown to you" : ids.length > 0 ? rowList(ids, part.rows) : count(part.rows, "row"),
    reason ?? "Not shown to you",
    [stateBadge(part.state), aside(decision(part)), part.remark && aside(`“${part.remark}”`)],
  ]);
  return table(["Amendment", "Rows", "Reason", "State"], rows);
}

/**
 * The unanswered come first, and then the newest.
 * @param {NoticeView[]} notices
 */
export function noticeTable(notices) {
  /** @param {NoticeView} notice */
  const rank = ({ answered, issued }) => `${answered ? 0 : 1} ${issued}`;
  const rows = notices
    .toSorted((a, b) => rank(b).localeCompare(rank(a)))
    .map(({ id, kind, party, relation, key, issued, due, state, answered, remark }) => [
      [html("strong", {}, `${capital(AMENDMENTS[kind])} of a source`), aside(`${short(id)} · ${day(issued)}`)],
      party,
      relation !== null && key ? code(rowText({ relation, key })) : "Not shown to you",
      due ? day(due) : "Not until the result is fetched",
      [stateBadge(state), answered && aside(`Answered ${day(answered)}`), remark && aside(`“${remark}”`)],
    ]);
  return table(["Notice", "To", "Its row", "Due", "State"], rows);
}

/** @param {SideView} view */
function standing({ side, scheme, challenges_left, erased, corrected }) {
  const parts = [
    scheme === "rows" ? "by the row" : `${count(challenges_left, "challenge")} left`,
    erased && `${number(erased)} erased`,
    corrected && `${number(corrected)} corrected`,
  ];
  return aside(`${capital(side)}: ${parts.filter(Boolean).join(", ")}`);
}

/** @param {AmendedExchange} part */
function decision({ awaiting, decided, decided_by }) {
  if (!decided) return `For ${either(awaiting)} to decide`;
  return decided_by ? `By ${decided_by} on ${day(decided)}` : "It needed no approval";
}
