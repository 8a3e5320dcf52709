// Stand-ins for D1's REST API and for StarbaseDB, over the real SQLite of workerd.
// Values pass through JavaScript and JSON unaided, so they are rounded and dropped as the services do it.

/** @typedef {{raw(options: object): Promise<unknown[][]>, all(): Promise<{results: object[], meta: object}>}} D1Statement */
/** @typedef {{prepare(sql: string): D1Statement}} D1Database */
/** @typedef {{idFromName(name: string): unknown, get(id: unknown): {fetch(request: Request): Promise<Response>}}} Namespace */
/** @typedef {{TOKEN: string, STARBASE: Namespace} & Record<`D1_${string}`, D1Database | undefined>} Env */

/** @param {unknown} error */
const messageOf = (error) => (error instanceof Error ? error.message : String(error));

/**
 * @param {number} status
 * @param {number} code
 * @param {string} message
 */
function d1Failure(status, code, message) {
  return Response.json({ success: false, errors: [{ code, message }], messages: [], result: [] }, { status });
}

/**
 * The binding reports rows read only with rows as objects, which suits Tideline's distinct column names and no others.
 * @param {D1Database} database
 * @param {string} sql
 */
async function d1Result(database, sql) {
  if (sql.includes(" AS _tideline_0")) {
    const { results, meta } = await database.prepare(sql).all();
    return { success: true, results: { columns: Object.keys(results[0] ?? {}), rows: results.map(Object.values) }, meta };
  }
  const [columns = [], ...rows] = await database.prepare(sql).raw({ columnNames: true });
  return { success: true, results: { columns, rows }, meta: {} };
}

/**
 * @param {Request} request
 * @param {D1Database | undefined} database
 */
async function d1(request, database) {
  if (!database) return d1Failure(404, 7404, "The database could not be found");
  try {
    const body = await request.json();
    const result = [];
    for (const { sql } of body.batch ?? [body]) result.push(await d1Result(database, sql));
    return Response.json({ success: true, errors: [], messages: [], result });
  } catch (error) {
    return d1Failure(400, 7500, messageOf(error).replace("D1_ERROR: ", ""));
  }
}

export class Starbase {
  /** @param {{storage: {sql: {exec(sql: string, ...params: unknown[]): {toArray(): object[]}}}}} state */
  constructor(state) {
    this.sql = state.storage.sql;
    this.sql.exec("CREATE TABLE IF NOT EXISTS tmp_query_log (id INTEGER PRIMARY KEY, size INTEGER)");
  }

  /** @param {Request} request */
  async fetch(request) {
    try {
      const { sql, params = [] } = await request.json();
      const objects = this.sql.exec(sql, ...params).toArray();
      this.sql.exec("INSERT INTO tmp_query_log (size) VALUES (?)", sql.length);
      // Rebuilt from objects, an empty result has no column names, and columns of one name collapse.
      const result = { columns: Object.keys(objects[0] ?? {}), rows: objects.map(Object.values), meta: { rows_read: objects.length, rows_written: 0 } };
      return Response.json({ result });
    } catch (error) {
      return Response.json({ error: messageOf(error) }, { status: 500 });
    }
  }
}

export default {
  /**
   * @param {Request} request
   * @param {Env} env
   */
  async fetch(request, env) {
    const { pathname } = new URL(request.url);
    const authorization = request.headers.get("Authorization");
    const authorized = authorization === `Bearer ${env.TOKEN}`;
    const database = pathname.match(/^\/client\/v4\/accounts\/\w+\/d1\/database\/(\w+)\/raw$/)?.[1];
    if (database) return authorized ? d1(request, env[`D1_${database}`]) : d1Failure(401, 10000, "Authentication error");
    if (!authorized) return Response.json({ error: "Unauthorized request" }, { status: authorization ? 400 : 401 });
    const name = pathname.match(/^\/starbase\/(\w+)\/query\/raw$/)?.[1];
    return name ? env.STARBASE.get(env.STARBASE.idFromName(name)).fetch(request) : Response.json({ error: "Not found" }, { status: 404 });
  },
};
