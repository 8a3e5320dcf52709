// The list of tables, with their buttons.

import { call, keepDigits, prefix } from "./client.js";
import { count, duration, find, report, setText } from "./page.js";

/** @typedef {import("./client.js").TableStatus} TableStatus */

/** @type {Map<string, HTMLElement>} */
const rows = new Map();

/**
 * Updates rows in place, so that focus and messages stay.
 * @param {TableStatus[]} tables
 * @param {() => void} refresh
 */
export function showTables(tables, refresh) {
  const list = find("#tables");
  const names = new Set(tables.map((table) => table.table_name));
  for (const [name, row] of rows) {
    if (names.has(name)) continue;
    row.remove();
    rows.delete(name);
  }
  tables.forEach((table, i) => {
    const row = rows.get(table.table_name) ?? newRow(table.table_name, refresh);
    if (list.children[i + 1] !== row) list.insertBefore(row, list.children[i + 1] ?? null);
    update(row, table);
  });
  find("#no-tables").hidden = tables.length > 0;
}

/**
 * @param {string} name
 * @param {() => void} refresh
 */
function newRow(name, refresh) {
  /** @type {HTMLTemplateElement} */
  const template = find("#table-row");
  const row = /** @type {HTMLElement} */ (find("tbody", template.content).cloneNode(true));
  setText(find(".name", row), name);
  for (const button of row.querySelectorAll("button")) {
    button.addEventListener("click", async () => {
      await report(button, find(".outcome", row), () => act(name, button.dataset.action ?? ""));
      refresh();
    });
  }
  rows.set(name, row);
  return row;
}

/**
 * @param {string} name
 * @param {string} action
 * @returns {Promise<string>}
 */
async function act(name, action) {
  if (action === "resync" && !confirm(`Copy ${name} afresh? Rows that only the replica still has will go.`)) return "";
  const path = `${prefix}/tables/${encodeURIComponent(name)}/${action}`;
  if (action === "verify") return describeVerify(await call("POST", path, undefined, keepDigits));
  const result = await call("POST", path);
  if (action !== "sync") return "";
  const { error, rowsPulled, rowsDeleted, morePagesAvailable } = result.perTable[0];
  if (error) return "";
  return `${morePagesAvailable ? "Still syncing" : "Synced"}: ${count(rowsPulled, "row")} new or changed, ${rowsDeleted} deleted.`;
}

/**
 * @param {{equal: boolean, faulty: boolean, rows: string, error?: string, problem?: string} & Record<"missing" | "extra" | "different" | "unjudged", {count: string, keys?: unknown[][]}>} result
 */
function describeVerify(result) {
  if (result.equal) return `Equal to the source: ${count(Number(result.rows), "row")} compared.`;
  if (result.error || result.problem) throw new Error(result.error ?? result.problem);
  const found = /** @type {const} */ (["missing", "extra", "different", "unjudged"])
    .filter((kind) => Number(result[kind].count) > 0)
    .map((kind) => {
      const keys = result[kind].keys?.slice(0, 5).join("; ");
      return `${result[kind].count} ${kind}${keys ? ` (${keys})` : ""}`;
    })
    .join(", ");
  const note = Number(result.unjudged.count) > 0 ? " Unjudged rows kept changing, and were never seen equal." : "";
  if (!result.faulty) return `No fault found in ${count(Number(result.rows), "row")}, but ${found}.${note}`;
  throw new Error(`Differs from the source: ${found}. tideline verify --repair mends it.${note}`);
}

/**
 * @param {HTMLElement} row
 * @param {TableStatus} table
 */
function update(row, table) {
  setText(find(".mode", row), table.cursor_column ? `followed by ${table.cursor_column}` : table.mode);
  setText(find(".phase", row), table.phase);
  find(".phase", row).className = `phase pill ${table.phase}`;
  setText(find(".detail", row), detail(table));
  setText(find(".rows", row), table.rows.toLocaleString("en"));
  setText(find(".lag", row), table.lag_seconds === null ? "–" : duration(table.lag_seconds));
  setText(find(".error", row), table.last_error ?? "");
  setText(find(".warning", row), table.warnings?.join("\n") ?? "");

  /** @type {HTMLProgressElement} */
  const bar = find("progress", row);
  bar.hidden = !table.progress;
  if (table.progress?.total) bar.value = table.progress.rows / table.progress.total;
  else bar.removeAttribute("value");

  const toggle = find('[data-action="pause"], [data-action="resume"]', row);
  toggle.dataset.action = table.phase === "paused" ? "resume" : "pause";
  setText(toggle, table.phase === "paused" ? "Resume" : "Pause");

  const link = find(".workflow", row);
  link.hidden = !table.workflow_url;
  link.setAttribute("href", table.workflow_url ?? "");
  drawPasses(find(".chart", row), table.recent_passes ?? []);
}

/** @param {TableStatus} table */
function detail({ progress, next_run_ts: next, phase }) {
  if (progress?.total && progress.rows_per_second) {
    const left = (progress.total - progress.rows) / progress.rows_per_second;
    return `${Math.floor((100 * progress.rows) / progress.total)}%, ${duration(left)} left`;
  }
  if (progress) return `${count(progress.rows, "row")} so far`;
  if (phase === "sleeping") return "until the next query";
  return next ? `next in ${duration(Math.max(0, next - Date.now()) / 1000)}` : "";
}

/**
 * @param {Element} chart
 * @param {import("./client.js").Pass[]} passes
 */
function drawPasses(chart, passes) {
  const longest = Math.max(0.001, ...passes.map((pass) => pass.seconds));
  chart.replaceChildren(
    ...passes.map((pass, i) => {
      const bar = document.createElementNS(chart.namespaceURI, "rect");
      // The square root keeps ordinary passes visible beside a first copy.
      const height = Math.max(2, 28 * Math.sqrt(pass.seconds / longest));
      const shape = { x: 160 - 4 * (passes.length - i), y: 28 - height, width: 3, height };
      for (const [name, value] of Object.entries(shape)) bar.setAttribute(name, String(value));
      bar.classList.toggle("changed", pass.upserted + pass.deleted > 0);
      const title = bar.appendChild(document.createElementNS(chart.namespaceURI, "title"));
      title.textContent = `${Math.round(pass.seconds * 1000)} ms: ${pass.upserted} new or changed, ${pass.deleted} deleted`;
      return bar;
    }),
  );
}
