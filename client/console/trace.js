// Asks where a row went or came from, and shows the answer as a graph and as a list.

/** @import { Bundle, Stop } from "./stops.js" */
/** @import { Child } from "./dom.js" */
/** @import { Coverage, Overview, Trace, TraceGroup, TraceRequest } from "./types.js" */

import * as api from "./api.js";
import { fill, html } from "./dom.js";
import { graph } from "./graph.js";
import { aside, bullets, callout, card, code, empty, facts, heading, link, loading } from "./parts.js";
import { problemBox, prose } from "./parts.js";
import { amount, distinct, marksOf, stopsOf } from "./stops.js";
import { traceForm } from "./trace-form.js";
import { capital, contractName, count, keyText, listed, number, short } from "./words.js";

/** @param {Overview} overview */
export function tracePage(overview) {
  const answer = html("div", { class: "stack" }, empty("Name a row to see which organisations it has passed through."));
  let asked = 0;
  /** @param {TraceRequest} request */
  const ask = async (request) => {
    // A key can identify a person, so Back finds it in the history's state, not in an address that may be synced.
    history.replaceState(request, "");
    const turn = ++asked;
    fill(answer, loading("Following the row…"));
    const content = await api
      .trace(request)
      .then((trace) => result(overview, request, trace))
      .catch((error) => problemBox(api.problemOf(error)));
    if (turn === asked) fill(answer, content);
  };
  /** @type {TraceRequest | null} */
  const earlier = history.state;
  if (earlier) ask(earlier);
  return [
    heading("Trace a record", "Follow one row through every exchange that you may see."),
    traceForm(overview, earlier, ask),
    answer,
  ];
}

/** @type {(overview: Overview, request: TraceRequest, trace: Trace) => Child[]} */
function result(overview, request, { groups, coverage, columns }) {
  const { complete, gaps, doubt, notes } = coverage;
  const why = gaps.map((gap) => gap.message);
  if (!complete && !doubt && why.length === 0) why.push("this broker does not say whether rows are lacking");
  return [
    doubt && callout("warn", html("strong", {}, "Is this the right row?"), html("p", {}, sentence(doubt))),
    why.length > 0 && callout("warn", html("strong", {}, "This trace may be incomplete"), bullets(why.map(sentence))),
    ...(groups.length > 0 ? found(overview, request, groups) : [notFound(coverage)]),
    columns.length > 0 && card("What was done with the columns", facts(columns)),
    notes.length > 0 && card("What this does not show", bullets(notes.map(sentence))),
  ];
}

/** @type {(message: string) => Child[]} */
const sentence = (message) => prose(`${capital(message)}.`);

/**
 * It never says that the row was not shared where it cannot know.
 * @param {Coverage} coverage
 */
function notFound({ complete, doubt }) {
  const certain = "No exchange that you may see shares that row. Check the direction, the relation and the key.";
  const unsure = doubt ? "No row was found under this name." : "Whether that row was shared is not known.";
  const message = empty(complete ? certain : unsure);
  message.setAttribute("role", "status");
  return message;
}

/** @type {(overview: Overview, request: TraceRequest, groups: TraceGroup[]) => HTMLElement[]} */
function found(overview, request, groups) {
  const forward = request.direction === "forward";
  const stops = stopsOf(overview, request, groups);
  const reached = stops.slice(1);
  const panels = new Map(reached.flatMap((stop) => stop.bundles).map((own) => [own, panel(overview, own)]));
  /** @param {Bundle} bundle */
  const open = (bundle) => {
    const own = panels.get(bundle);
    if (!own) return;
    own.open = true;
    own.querySelector("summary")?.focus();
    own.scrollIntoView({ block: "nearest" });
  };
  /** @param {Stop} stop */
  const entry = ({ party, hops, previous, bundles }) => {
    const what = forward ? `${party} received from ${listed(previous)}` : `${party} sent to ${listed(previous)}`;
    return html(
      "li",
      {},
      html("h3", {}, what, aside(`${count(hops, "exchange")} away`)),
      bundles.map((own) => panels.get(own)),
    );
  };
  const parties = listed(distinct(reached.map((stop) => stop.party)));
  const exchanges = count(distinct(groups.map((group) => group.exchange)).length, "exchange");
  return [
    card(
      forward ? "Where it went" : "Where it came from",
      html("p", { role: "status" }, `It ${forward ? "reached" : "came from"} ${parties}, through ${exchanges}.`),
      graph(stops, forward, open),
    ),
    card("The rows", html("ol", { class: "stops" }, reached.map(entry))),
  ];
}

/**
 * Opens to a sample of the keys in each exchange.
 * @type {(overview: Overview, bundle: Bundle) => HTMLDetailsElement}
 */
function panel(overview, { title, note, groups }) {
  /** @param {TraceGroup} group */
  const sample = (group) => {
    const part = group.sample.length > 0 && group.sample.length < group.count;
    const exchange = link("exchanges", group.exchange, `exchange ${short(group.exchange)}`);
    return [
      html(
        "p",
        {},
        [`${amount([group])} in `, exchange, ` of ${contractName(overview, group.contract)}.`],
        part && [` Here are ${number(group.sample.length)}; `, code("por trace"), " lists them all."],
        groups.length > 1 && marksOf([group]).map((mark) => aside(mark)),
      ),
      html(
        "ul",
        { class: "keys" },
        group.sample.map((key) => html("li", {}, code(keyText(key)))),
      ),
    ];
  };
  return html("details", {}, html("summary", {}, `${title} `, aside(note)), groups.flatMap(sample));
}
