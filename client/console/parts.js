// The pieces that pages are made of.

/** @import { Child, Content } from "./dom.js" */
/** @import { Problem, RowId } from "./types.js" */
/** @typedef {"good" | "bad" | "warn" | "info" | "plain"} Tone */

import { html, svg } from "./dom.js";
import { capital, number, rowText } from "./words.js";

const SHOWN_AT_FIRST = 10;

/** Each tone has a shape too, for those who cannot tell the colours apart. */
const MARKS = {
  good: "M6 10.5l2.7 2.7L14 7.5",
  bad: "M7 7l6 6M13 7l-6 6",
  warn: "M10 5.5v5.5M10 14.3v.1",
  info: "M10 5.5V10l3 2",
  plain: "M7 10h6",
};

/** @type {Record<string, [Tone, string]>} */
const STATES = {
  proposed: ["warn", "Awaiting signature"],
  active: ["good", "Active"],
  running: ["info", "Running"],
  failed: ["bad", "Failed"],
  published: ["info", "Awaiting mapping"],
  finalized: ["good", "Finalised"],
  open: ["info", "Open"],
  accepted: ["good", "Accepted"],
  rejected: ["bad", "Rejected"],
  unanswered: ["warn", "Unanswered"],
  pending: ["warn", "Pending"],
  approved: ["good", "Approved"],
  overdue: ["bad", "Overdue"],
  erased: ["good", "Erased"],
  corrected: ["good", "Corrected"],
};

/** @type {(state: string) => Tone} */
export const toneOf = (state) => STATES[state]?.[0] ?? "plain";

/** @type {(tone: Tone, text: string) => HTMLElement} */
export const badge = (tone, text) => html("span", { class: `badge ${tone}` }, text);

/** @type {(state: string) => HTMLElement} */
export const stateBadge = (state) => badge(toneOf(state), STATES[state]?.[1] ?? capital(state));

/** @type {(text: string) => HTMLElement} */
export const code = (text) => html("code", {}, text);

/** @type {(...content: Content[]) => HTMLElement} */
export const aside = (...content) => html("span", { class: "aside" }, ...content);

/** @type {(kind: "contracts" | "exchanges", id: string, ...content: Content[]) => HTMLElement} */
export const link = (kind, id, ...content) => html("a", { href: `#/${kind}/${id}` }, ...content);

/**
 * Sets what is in backticks as code.
 * @type {(text: string) => Child[]}
 */
export const prose = (text) => text.split("`").map((piece, at) => (at % 2 ? code(piece) : piece));

/** @type {(text: string) => HTMLElement} */
export const empty = (text) => html("p", { class: "empty" }, prose(text));

/** @type {(text: string) => HTMLElement} */
export const loading = (text) => html("p", { class: "loading", role: "status" }, text);

/** @type {(title: string, ...content: Content[]) => HTMLElement} */
export const card = (title, ...content) =>
  html("section", { class: "card", "aria-label": title }, html("h2", {}, title), ...content);

/** @type {(items: Content[]) => HTMLElement} */
export const bullets = (items) =>
  html(
    "ul",
    { class: "bullets" },
    items.map((item) => html("li", {}, item)),
  );

/**
 * Names the first few of `total` rows.
 * @type {(ids: RowId[], total: number) => HTMLElement}
 */
export function rowList(ids, total) {
  const named = ids.slice(0, SHOWN_AT_FIRST).map((id) => html("li", {}, code(rowText(id))));
  const rest = total - named.length;
  return html("ul", { class: "keys" }, named, rest > 0 && html("li", {}, `and ${number(rest)} more`));
}

/** @param {Tone} tone */
export function icon(tone) {
  const shapes = [svg("circle", { cx: 10, cy: 10, r: 10 }), svg("path", { d: MARKS[tone] })];
  return svg("svg", { class: `icon ${tone}`, viewBox: "0 0 20 20", "aria-hidden": "true" }, shapes);
}

/** @type {(text: string, act: () => void, style?: string) => HTMLButtonElement} */
export function button(text, act, style) {
  const element = html("button", { type: "button", class: style }, text);
  element.addEventListener("click", act);
  return element;
}

/**
 * A page's title, which takes the focus when the page opens.
 * @type {(title: string, below: Content, beside?: Content) => HTMLElement}
 */
export function heading(title, below, beside) {
  const text = html("div", {}, html("h1", { tabindex: -1 }, title), html("p", {}, below));
  return html("div", { class: "heading" }, text, beside);
}

/**
 * Labels and values. A label with no value is left out.
 * @param {[string, Content][]} pairs
 */
export function facts(pairs) {
  const given = pairs.filter(([, value]) => [value].flat().some(Boolean));
  return html(
    "dl",
    {},
    given.flatMap(([label, value]) => [html("dt", {}, label), html("dd", {}, value)]),
  );
}

/** @type {(columns: string[], rows: Content[][]) => Child[]} */
export function table(columns, rows) {
  /** @type {(cell: Content, at: number) => HTMLElement} */
  const cell = (content, at) => html("td", { "data-label": columns[at] }, html("div", {}, content));
  const head = html(
    "thead",
    {},
    html(
      "tr",
      {},
      columns.map((name) => html("th", { scope: "col" }, name)),
    ),
  );
  const body = html("tbody");
  const more = firstFew(
    body,
    rows.map((row) => html("tr", {}, row.map(cell))),
  );
  return [html("table", {}, head, body), more];
}

/**
 * Puts the first items into `parent`, and returns a button for the rest if there are any.
 * @type {(parent: HTMLElement, items: HTMLElement[]) => Child}
 */
export function firstFew(parent, items) {
  parent.append(...items.slice(0, SHOWN_AT_FIRST));
  const rest = items.slice(SHOWN_AT_FIRST);
  const showRest = () => {
    rest.forEach((item) => parent.append(item));
    rest[0].tabIndex = -1;
    rest[0].focus();
    more.remove();
  };
  const more = button(`Show all ${number(items.length)}`, showRest, "more");
  return rest.length > 0 && more;
}

/** @type {(tone: Tone, ...content: Content[]) => HTMLElement} */
export const callout = (tone, ...content) =>
  html("div", { class: `callout ${tone}` }, icon(tone), html("div", {}, ...content));

/** @param {Problem} problem */
export function problemBox({ detail, excerpt, help }) {
  const cause = html("p", {}, prose(capital(detail)));
  const box = callout("bad", cause, excerpt && html("pre", {}, excerpt), help && aside(prose(capital(help))));
  box.setAttribute("role", "alert");
  return box;
}
