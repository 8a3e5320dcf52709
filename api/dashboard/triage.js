// Which tables come first, and which the filter lets through.

import { count } from "./page.js";

/** @typedef {import("./client.js").TableStatus} TableStatus */

/** From the most urgent down. */
const conditions = ["failing", "paused", "with warnings", "copying", "healthy"];

/**
 * Idle and syncing are one condition, so that rows do not move with each pass.
 * @param {TableStatus} table
 */
function condition({ phase, warnings }) {
  if (phase === "failing" || phase === "paused") return phase;
  if (warnings?.length) return "with warnings";
  return phase === "copying" ? phase : "healthy";
}

/**
 * Tables in the same condition keep their order, which is by name.
 * @param {TableStatus[]} tables
 */
export function troubleFirst(tables) {
  return tables.toSorted((a, b) => conditions.indexOf(condition(a)) - conditions.indexOf(condition(b)));
}

/**
 * Returns a line such as "500 tables: 1 failing, 499 healthy".
 * @param {TableStatus[]} tables
 */
export function tally(tables) {
  const parts = conditions.flatMap((name) => {
    const n = tables.filter((table) => condition(table) === name).length;
    return n > 0 ? [`${n} ${name}`] : [];
  });
  return parts.length > 0 ? `${count(tables.length, "table")}: ${parts.join(", ")}` : "";
}

/**
 * A table matches if each word of the filter occurs somewhere in what is shown of it.
 * @param {TableStatus} table
 * @param {string} filter
 */
export function matches(table, filter) {
  const columns = table.columns?.map((column) => column.name) ?? [];
  const facts = [table.table_name, table.phase, condition(table), table.last_error, ...(table.warnings ?? []), ...columns];
  const text = facts.join("\n").toLowerCase();
  return filter.toLowerCase().split(/\s+/).every((word) => text.includes(word));
}
