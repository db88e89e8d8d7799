// The JSON of the console's API, as far as the page reads it. Times are RFC 3339, and periods are like "6 years".

/**
 * GET /api/overview
 * @typedef {object} Overview
 * @property {string} party
 * @property {{url: string, attested: boolean, fingerprint: string}} broker
 * @property {ContractView[]} contracts
 * @property {ExchangeView[]} exchanges
 * @property {AuditView[]} open_audits
 */

/**
 * GET /api/contracts/{id}
 * @typedef {object} ContractDetails
 * @property {ContractView} contract
 * @property {{terms: Terms, packs: Record<string, string>}} terms The document that was signed.
 * @property {Record<string, string>} keys The fingerprint of each pinned key.
 * @property {string[]} checks
 */

/**
 * GET /api/exchanges/{id}
 * @typedef {object} ExchangeDetails
 * @property {ExchangeView} exchange
 * @property {ContractView} contract
 * @property {Receipt | null} receipt The final one, if there is one.
 * @property {AuditView[]} audits
 */

/**
 * POST /api/trace takes this, and returns `{groups: TraceGroup[]}`.
 * @typedef {{direction: "forward" | "backward", party: string, relation: string, key: string[]}} TraceRequest
 */

/**
 * The rows of a trace that agree in all but their key and their result row.
 * @typedef {object} TraceGroup
 * @property {string} party
 * @property {string} counterparty
 * @property {string} exchange
 * @property {string} contract
 * @property {"contributor" | "linked" | "received"} role
 * @property {string | null} relation Null if the ids are hidden, or the exchange is not finalised.
 * @property {number} hops
 * @property {number} count
 * @property {string[][]} sample Some of the keys. Empty if `relation` is null.
 */

/**
 * @typedef {object} ContractView
 * @property {string} id
 * @property {"proposed" | "active" | "ended"} state
 * @property {Terms} terms
 * @property {string} proposer
 * @property {string} proposed
 * @property {Record<string, string>} signatures
 * @property {string[]} awaiting
 * @property {string[]} warnings
 */

/**
 * @typedef {{
 *   name: string, sender: string, destination: string, auditors: string[], retain: string, purpose: string,
 *   "reveal-ids": boolean, terms: Record<string, string>, queries: Record<string, string>,
 *   parameters: Record<string, string>, secrets?: string[], witness: Record<string, RelationTerms>,
 *   result: Record<string, {keep: string[]} | undefined>, audit: AuditTerms,
 *   limits: {fuel: number, memory: string, time: string},
 * }} Terms
 * @typedef {{
 *   key: string[], require: string[], references: Record<string, string>, labels: Record<string, string[]>,
 *   types?: Record<string, string>, nulls?: string[], dates?: string, decimal?: string,
 * }} RelationTerms
 * @typedef {{
 *   challenges: number, every: string | null, "answer-within": string, "map-within": string,
 *   verifier: {digest: string, settings: object} | null,
 * }} AuditTerms
 */

/**
 * @typedef {object} ExchangeView
 * @property {string} id
 * @property {string} contract
 * @property {string} sender
 * @property {string} destination
 * @property {"running" | "failed" | "published" | "finalized" | "expired" | "destroyed"} state
 * @property {string | null} step
 * @property {Problem | null} problem
 * @property {Published | null} record
 */

/**
 * @typedef {object} Published
 * @property {string} published
 * @property {string} retain_until
 * @property {string | null} final_receipt
 * @property {RelationSchema[]} results
 * @property {SideView[]} sides
 * @property {Anomaly[]} anomalies
 * @property {string[]} held_by
 */

/**
 * @typedef {object} SideView
 * @property {Side} side
 * @property {RelationSchema[] | null} keeps
 * @property {number} audits
 * @property {number} challenges_left
 * @property {number} challenges_reserved
 * @property {string | null} next_audit
 */

/**
 * @typedef {object} AuditView
 * @property {string} id
 * @property {string} exchange
 * @property {Side} side
 * @property {string} party
 * @property {number} number
 * @property {"open" | "accepted" | "rejected" | "unanswered"} state
 * @property {string | null} opened_by
 * @property {string} opened
 * @property {string} deadline
 * @property {string | null} answered
 */

/**
 * @typedef {{
 *   attested: boolean, parameters: Record<string, string>, policies: {name: string, digest: string}[],
 *   queries: string, checks: string, engine: string, witness: string, result: string, kept: string,
 *   mapping?: string, ledger: string, entry: number,
 * }} Receipt
 * @typedef {"sender" | "destination"} Side
 * @typedef {"audit-rejected" | "audit-unanswered" | "mapping-overdue" | "refill-not-made"} AnomalyKind
 * @typedef {{kind: AnomalyKind, side: Side, party: string, since: string}} Anomaly
 * @typedef {{name: string, columns: {name: string}[], rows: number}} RelationSchema
 * @typedef {{title?: string, status?: number, detail: string, excerpt?: string, help?: string}} Problem
 */

export {};
