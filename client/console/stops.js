// Folds a trace into stops: one for each party at each distance, however many rows and exchanges there are.

/** @import { Overview, TraceGroup, TraceRequest } from "./types.js" */

/**
 * The rows of one relation that have one role at a stop.
 * @typedef {{title: string, note: string, groups: TraceGroup[]}} Bundle
 */

/**
 * @typedef {object} Stop
 * @property {string} party
 * @property {number} hops
 * @property {string} via
 * @property {string[]} previous The parties one hop nearer to the start that lead here.
 * @property {Bundle[]} bundles
 */

import { contractName, count, keyText } from "./words.js";

const ROLES = { contributor: "Contributed", linked: "Linked to a contributor", received: "Received" };

/**
 * The start comes first, and then the nearest.
 * @type {(overview: Overview, request: TraceRequest, groups: TraceGroup[]) => Stop[]}
 */
export function stopsOf(overview, { party, relation, key }, groups) {
  const row = { title: `Row ${keyText(key)} of ${relation}`, note: "The row that you asked about", groups: [] };
  const start = { party, hops: 0, via: "Start of the trace", previous: [], bundles: [row] };
  const reached = gather(groups, (group) => [group.hops, group.party]).map((here) => ({
    party: here[0].party,
    hops: here[0].hops,
    via: via(overview, here),
    previous: distinct(here.map((group) => group.counterparty)),
    bundles: gather(here, (group) => [group.role, group.relation]).map((same) => bundle(overview, same)),
  }));
  return [start, ...reached.sort((a, b) => a.hops - b.hops)];
}

/**
 * How many rows, unless that is hidden along with a sender's ids.
 * @type {(groups: TraceGroup[]) => string}
 */
export function amount(groups) {
  const [{ relation, role }] = groups;
  if (relation === null && role !== "received") return "One or more rows";
  return count(
    groups.reduce((sum, group) => sum + group.count, 0),
    "row",
  );
}

/**
 * What a reader must know of these rows. A mark may be true of only one of many.
 * @type {(groups: TraceGroup[]) => string[]}
 */
export function marksOf(groups) {
  const [{ relation, role, count }] = groups;
  const isOneRow = groups.length === 1 && count === 1 && (relation !== null || role === "received");
  return distinct(groups.flatMap((group) => group.marks)).map((mark) => (isOneRow ? mark : `at least one: ${mark}`));
}

/** @type {(overview: Overview, groups: TraceGroup[]) => Bundle} */
function bundle(overview, groups) {
  const [{ relation, role, sample, count }] = groups;
  /** @param {string} what */
  const note = (what) => [what, ...marksOf(groups)].join(" · ");
  if (relation === null) {
    const unmapped = groups.every(({ exchange }) =>
      overview.exchanges.some((own) => own.id === exchange && own.state === "published"),
    );
    const why = role === "received" && unmapped ? "not finalised yet" : "ids not shown to you";
    return { title: amount(groups), note: note(`${ROLES[role]}, ${why}`), groups };
  }
  if (groups.length === 1 && count === 1 && sample.length === 1) {
    return { title: `Row ${keyText(sample[0])} of ${relation}`, note: note(ROLES[role]), groups };
  }
  return { title: `${amount(groups)} of ${relation}`, note: note(ROLES[role]), groups };
}

/** @type {(overview: Overview, groups: TraceGroup[]) => string} */
function via(overview, groups) {
  const exchanges = distinct(groups.map((group) => group.exchange)).length;
  const contracts = distinct(groups.map((group) => group.contract));
  const under = contracts.length === 1 ? contractName(overview, contracts[0]) : count(contracts.length, "contract");
  return exchanges === 1 ? `Under ${under}` : `${count(exchanges, "exchange")} under ${under}`;
}

/** @type {(items: string[]) => string[]} */
export const distinct = (items) => [...new Set(items)];

/** @type {(groups: TraceGroup[], by: (group: TraceGroup) => unknown[]) => TraceGroup[][]} */
function gather(groups, by) {
  /** @type {Map<string, TraceGroup[]>} */
  const gathered = new Map();
  for (const group of groups) {
    const name = JSON.stringify(by(group));
    if (!gathered.get(name)?.push(group)) gathered.set(name, [group]);
  }
  return [...gathered.values()];
}
