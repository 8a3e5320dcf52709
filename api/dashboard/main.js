// Start-up, the token, the live summary and the two forms.

import { call, hasToken, keepDigits, prefix, rememberToken, Unauthorized } from "./client.js";
import { count, find, onSubmit, setText } from "./page.js";
import { showTables } from "./tables.js";

const refreshMs = 1000;
const maxRowsShown = 200;

/** @type {HTMLTextAreaElement} */
const sqlBox = find("#query textarea");
/** @type {HTMLFormElement} */
const addForm = find("#add");

/**
 * @param {string} text
 * @param {string} tone
 */
function summarize(text, tone) {
  setText(find("#summary"), text);
  find("#summary").className = `pill ${tone}`;
}

/** @param {import("./client.js").Group} group */
function describeGroup({ source_id, tables, instant_ts }) {
  const members = `${count(tables.length, "table")} of ${source_id}`;
  if (instant_ts === null) return `${members}: no round has finished yet`;
  return `${members}: as of ${new Date(instant_ts).toISOString().replace("T", " ").replace("Z", " UTC")}`;
}

/** @param {import("./client.js").Status} status */
function showStatus({ replica, sourceId, state, groups, warnings }) {
  setText(find("#replica"), `replica ${replica} · source ${sourceId}`);
  setText(find("#groups"), groups?.map(describeGroup).join("\n") ?? "");
  setText(find("#warnings"), warnings?.join("\n") ?? "");
  showTables(state, refresh);
  const worst = ["failing", "copying", "paused"].find((phase) => state.some((table) => table.phase === phase));
  const tables = count(state.length, "table");
  const warned = state.reduce((sum, table) => sum + (table.warnings?.length ?? 0), warnings?.length ?? 0);
  if (worst) summarize(`${state.filter((table) => table.phase === worst).length} of ${tables} ${worst}`, worst);
  else if (warned > 0) summarize(`${tables}, ${count(warned, "warning")}`, "warning");
  else summarize(`${tables}, no errors`, "good");
  if (!sqlBox.defaultValue && state.length > 0) {
    sqlBox.defaultValue = `SELECT * FROM "${state[0].table_name.replaceAll('"', '""')}" LIMIT 10`;
  }
}

async function refresh() {
  try {
    if (hasToken()) showStatus(await call("GET", `${prefix}/status`));
  } catch (error) {
    if (!(error instanceof Unauthorized)) summarize("Tideline does not answer; this is its last known state", "bad");
  }
  find("#login").hidden = hasToken();
  for (const part of ["main", "#summary", "#sync-all"]) find(part).hidden = !hasToken();
}

/** @param {{columns: string[], rows: (string | string[] | null)[][]}} result */
function showResult({ columns, rows }) {
  /** @type {HTMLTableElement} */
  const table = find("#result");
  const head = table.createTHead().insertRow();
  for (const name of columns) head.appendChild(document.createElement("th")).textContent = name;
  const body = table.createTBody();
  for (const values of rows.slice(0, maxRowsShown)) {
    const line = body.insertRow();
    for (const value of values) {
      const cell = line.insertCell();
      cell.textContent = Array.isArray(value) ? `blob, ${count(value.length, "byte")}` : (value ?? "NULL");
      cell.classList.toggle("null", typeof value !== "string");
    }
  }
}

onSubmit(find("#login"), async ({ token }) => {
  rememberToken(token.trim());
  await call("GET", `${prefix}/status`);
  await refresh();
  return "";
});

onSubmit(find("#query"), async ({ sql }) => {
  find("#result").replaceChildren();
  const start = performance.now();
  const result = await call("POST", "query/raw", { sql }, keepDigits);
  const took = `${count(result.rows.length, "row")} in ${Math.round(performance.now() - start)} ms`;
  showResult(result);
  return result.rows.length > maxRowsShown ? `${took}; the first ${maxRowsShown} are shown` : took;
});

onSubmit(addForm, async ({ primaryKey, ...fields }) => {
  const entry = Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== ""));
  const key = primaryKey ? primaryKey.split(",").map((name) => name.trim()) : undefined;
  const added = await call("POST", `${prefix}/tables`, { ...entry, primaryKey: key });
  addForm.reset();
  await refresh();
  return `Added ${added.table_name}.`;
});

sqlBox.addEventListener("keydown", (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) sqlBox.form?.requestSubmit();
});

// Each table's own row shows how its pass went.
find("#sync-all").addEventListener("click", () => call("POST", `${prefix}/run`).then(refresh, refresh));

// A link may bring the token in its fragment, which no server sees.
const linked = new URLSearchParams(location.hash.slice(1)).get("token");
if (linked) {
  rememberToken(linked);
  history.replaceState(null, "", location.pathname);
}

async function keepRefreshing() {
  if (!document.hidden) await refresh();
  setTimeout(keepRefreshing, refreshMs);
}

keepRefreshing();
