// Calls to the console's server, and the token that they carry.

/** @import { AuditView, ContractDetails, ContractView, ExchangeDetails, Overview } from "./types.js" */
/** @import { Problem, Side, Trace, TraceRequest } from "./types.js" */

const TOKEN = "por-console-token";

const NO_TOKEN = {
  title: "This tab has no valid token",
  status: 401,
  detail: "the console makes a new token each time it starts",
  help: "open the whole address that `por console` printed",
};

const NO_SERVER = {
  title: "The console is not running",
  detail: "its server did not answer",
  help: "run `por console` again, and open the address that it prints",
};

/** Moves a token out of the address, where it could be copied or bookmarked. */
export function takeToken() {
  const token = /^#token=(\w*)/.exec(location.hash)?.[1];
  if (token === undefined) return;
  sessionStorage.setItem(TOKEN, token);
  history.replaceState(null, "", "#/");
}

/** @type {() => Promise<Overview>} */
export const overview = () => call("overview");

/** @type {(id: string) => Promise<ContractDetails>} */
export const contract = (id) => call(`contracts/${id}`);

/** @type {(id: string) => Promise<ContractView>} */
export const sign = (id) => call(`contracts/${id}/sign`, {});

/** @type {(id: string) => Promise<ExchangeDetails>} */
export const exchange = (id) => call(`exchanges/${id}`);

/** @type {(id: string, side: Side) => Promise<AuditView>} */
export const openAudit = (id, side) => call(`exchanges/${id}/audits`, { side });

/** @type {(request: TraceRequest) => Promise<Trace>} */
export const trace = (request) => call("trace", request);

/** @type {(error: unknown) => Problem} */
export const problemOf = (error) =>
  error instanceof Refusal ? error.problem : { title: "The page failed", detail: String(error) };

class Refusal extends Error {
  /** @param {Problem} problem */
  constructor(problem) {
    super(problem.detail);
    this.problem = problem;
  }
}

/**
 * @param {string} path
 * @param {object} [body] Makes it a POST.
 */
async function call(path, body) {
  const token = sessionStorage.getItem(TOKEN);
  if (!token) throw new Refusal(NO_TOKEN);
  const headers = { Authorization: `Bearer ${token}`, ...(body && { "Content-Type": "application/json" }) };
  const request = { method: body ? "POST" : "GET", headers, body: body && JSON.stringify(body) };
  const response = await fetch(`/api/${path}`, request).catch(() => Promise.reject(new Refusal(NO_SERVER)));
  if (response.ok) return response.json();
  if (response.status === 401) throw new Refusal(NO_TOKEN);
  const problem = await response.json().catch(() => ({}));
  throw new Refusal({ detail: `the server answered ${response.status}`, ...problem });
}
