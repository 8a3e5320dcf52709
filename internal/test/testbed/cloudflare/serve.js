// Runs worker.js in miniflare: node serve.js PORT TOKEN

import { fileURLToPath } from "node:url";
import { Miniflare } from "miniflare";

const [port, token] = process.argv.slice(2);
const here = fileURLToPath(new URL(".", import.meta.url));

await new Miniflare({
  host: "127.0.0.1",
  port: Number(port),
  cf: false,
  modules: true,
  modulesRoot: here,
  scriptPath: `${here}worker.js`,
  compatibilityDate: "2026-04-01",
  bindings: { TOKEN: token },
  d1Databases: Array.from({ length: 200 }, (_, i) => `D1_${i}`),
  durableObjects: { STARBASE: { className: "Starbase", useSQLite: true } },
}).ready;
