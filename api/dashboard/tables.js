// The list of tables, with their buttons.

import { call, keepDigits, prefix } from "./client.js";
import { count, duration, find, report, setText } from "./page.js";
import { matches, tally, troubleFirst } from "./triage.js";

/** @typedef {import("./client.js").TableStatus} TableStatus */

/** @type {Map<string, HTMLElement>} */
const rows = new Map();

/** @type {HTMLInputElement} */
const filter = find("#filter");

/**
 * Updates rows in place, so that focus and messages stay.
 * @param {TableStatus[]} tables
 * @param {() => void} refresh
 */
export function showTables(tables, refresh) {
  filter.oninput = () => showTables(tables, refresh);
  const names = new Set(tables.map((table) => table.table_name));
  for (const [name, row] of rows) {
    if (names.has(name)) continue;
    row.remove();
    rows.delete(name);
  }
  let previous = find("#tables thead");
  let shown = 0;
  for (const table of troubleFirst(tables)) {
    const row = rows.get(table.table_name) ?? newRow(table.table_name, refresh);
    if (previous.nextElementSibling !== row) previous.after(row);
    previous = row;
    row.hidden = !matches(table, filter.value);
    if (row.hidden) continue;
    shown++;
    update(row, table);
  }
  setText(find("#tally"), shown < tables.length ? `${shown} of ${count(tables.length, "table")} shown` : tally(tables));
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
  const title = find(".name", row);
  setText(title, name);
  title.addEventListener("click", () => {
    const closed = find(".column-list", row).toggleAttribute("hidden");
    title.setAttribute("aria-expanded", String(!closed));
  });
  for (const button of find(".actions", row).querySelectorAll("button")) {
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
  if (action === "resync" && !confirm(`Copy ${name} afresh? Rows that only the replica still has will be set aside.`)) return "";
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
  const mode = table.cursor_column ? `followed by ${table.cursor_column}` : table.mode;
  setText(find(".mode", row), table.alone_reason ? `${mode}, alone` : mode);
  find(".mode", row).title = table.alone_reason ? `Not in step with the others, as ${table.alone_reason}` : "";
  setText(find(".phase", row), table.phase);
  find(".phase", row).className = `phase pill ${table.phase}`;
  setText(find(".detail", row), detail(table));
  setText(find(".rows", row), table.rows.toLocaleString("en"));
  setText(find(".lag", row), table.lag_seconds === null ? "–" : duration(table.lag_seconds));
  setText(find(".error", row), table.last_error ?? "");
  const noLog = table.way_reason ? [`The log is not used: ${table.way_reason}`] : [];
  setText(find(".warning", row), [...(table.warnings ?? []), ...noLog].join("\n"));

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
  redraw(find(".chart", row), table.recent_passes ?? [], drawPasses);
  redraw(find(".column-list", row), table.columns ?? [], drawColumns);
}

/** @type {WeakMap<Element, string>} */
const drawn = new WeakMap();

/**
 * Draws only what has changed, which keeps hundreds of rows cheap.
 * @template T
 * @param {Element} element
 * @param {T} data
 * @param {(element: Element, data: T) => void} draw
 */
function redraw(element, data, draw) {
  const text = JSON.stringify(data);
  if (drawn.get(element) !== text) draw(element, data);
  drawn.set(element, text);
}

/**
 * @param {Element} list
 * @param {import("./client.js").Column[]} columns
 */
function drawColumns(list, columns) {
  list.replaceChildren(
    ...columns.map((column) => {
      const type = document.createElement("span");
      type.className = "quiet";
      type.textContent = [column.source_type, column.affinity].filter(Boolean).join(" → ") + (column.key ? ", key" : "");
      const item = document.createElement("li");
      item.append(column.name, " ", type);
      return item;
    }),
  );
}

/** @param {TableStatus} table */
function detail({ progress, next_run_ts: next, next_run_reason: reason, phase, way }) {
  if (progress?.total && progress.rows_per_second) {
    const left = (progress.total - progress.rows) / progress.rows_per_second;
    return `${Math.floor((100 * progress.rows) / progress.total)}%, ${duration(left)} left`;
  }
  if (progress) return `${count(progress.rows, "row")} so far`;
  if (phase === "sleeping") return "until the next query";
  if (phase === "idle" && way === "watched") return "until it changes";
  if (phase === "idle" && way === "log") return "reading the log";
  return next ? `next in ${duration(Math.max(0, next - Date.now()) / 1000)} (${reason})` : "";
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
      title.textContent = `${pass.reason}, ${Math.round(pass.seconds * 1000)} ms: ${pass.upserted} new or changed, ${pass.deleted} deleted`;
      return bar;
    }),
  );
}
