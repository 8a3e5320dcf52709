// Calls to the API, and the token that they carry.

/**
 * @typedef {object} TableStatus
 * @property {string} table_name
 * @property {string} mode
 * @property {string} [alone_reason]
 * @property {string} phase
 * @property {number} rows
 * @property {string} way
 * @property {string} [way_reason]
 * @property {string | null} cursor_column
 * @property {string | null} last_error
 * @property {number | null} lag_seconds
 * @property {number | null} next_run_ts
 * @property {string} [next_run_reason]
 * @property {{rows: number, total: number, rows_per_second: number} | null} progress
 * @property {Pass[]} [recent_passes]
 * @property {string[]} [warnings]
 * @property {Column[]} [columns]
 * @property {string} [workflow_url]
 */

/** @typedef {{name: string, affinity: string, source_type?: string, key?: boolean}} Column */
/** @typedef {{finished_ts: number, seconds: number, upserted: number, deleted: number, reason: string}} Pass */
/** @typedef {{source_id: string, tables: string[], instant_ts: number | null, held_by: string[]}} Group */
/** @typedef {{sourceId: string, replica: string, state: TableStatus[], groups?: Group[], warnings?: string[]}} Status */

const tokenKey = `tideline-token ${location.pathname}`;

/** The path of the replication routes, relative to this page. */
export const prefix = document.querySelector('meta[name="path-prefix"]')?.getAttribute("content")?.slice(1) ?? "";

export class Unauthorized extends Error {}

/** @param {string} token */
export function rememberToken(token) {
  localStorage.setItem(tokenKey, token);
}

export function hasToken() {
  return localStorage.getItem(tokenKey) !== null;
}

/**
 * Returns the result of a call, and throws its error.
 * @param {string} method
 * @param {string} path
 * @param {unknown} [body]
 * @param {(key: string, value: any, context?: {source?: string}) => unknown} [reviver]
 * @returns {Promise<any>}
 */
export async function call(method, path, body, reviver) {
  const response = await fetch(path, {
    method,
    headers: { Authorization: `Bearer ${localStorage.getItem(tokenKey)}`, "Content-Type": "application/json" },
    body: body === undefined ? undefined : JSON.stringify(body),
  });
  if (response.status === 401) {
    localStorage.removeItem(tokenKey);
    throw new Unauthorized("That is not the admin token.");
  }
  const envelope = JSON.parse(await response.text(), reviver);
  if (!response.ok) throw new Error(envelope.error);
  return envelope.result;
}

/**
 * A reviver that keeps a number's own digits, which JavaScript would round above 2^53.
 * @param {string} _key
 * @param {unknown} value
 * @param {{source?: string}} [context]
 */
export function keepDigits(_key, value, context) {
  return typeof value === "number" ? (context?.source ?? String(value)) : value;
}
