// Uses the dashboard and Temporal's web UI as an operator would: node browser.js CHROMIUM URL TOKEN

import assert from "node:assert/strict";
import { chromium } from "playwright-core";

const [executablePath, url, token] = process.argv.slice(2);
const browser = await chromium.launch({ executablePath, args: ["--disable-background-networking", "--disable-component-update"] });
try {
  const context = await browser.newContext();
  context.setDefaultTimeout(90_000);
  /** @type {string[]} */
  const problems = [];
  await context.route(
    (address) => address.hostname !== "127.0.0.1",
    (route) => {
      problems.push(`a request left the machine: ${route.request().url()}`);
      return route.abort();
    },
  );
  const page = await context.newPage();
  page.on("pageerror", (error) => problems.push(error.message));
  page.on("dialog", (dialog) => (dialog.type() === "confirm" ? dialog.accept() : problems.push("a script ran")));

  /** @param {string} name */
  const row = (name) => page.locator("#tables tbody", { has: page.locator(".name").getByText(name, { exact: true }) });
  /**
   * @param {string} table
   * @param {string} button
   * @param {string} outcome
   */
  const press = async (table, button, outcome) => {
    await row(table).getByRole("button", { name: button, exact: true }).click();
    await row(table).getByText(outcome).first().waitFor();
  };

  await page.goto(url);
  await page.getByLabel("Admin token").fill("wrong");
  await page.keyboard.press("Enter");
  await page.getByText("That is not the admin token.").waitFor();
  await page.getByLabel("Admin token").fill(token);
  await page.keyboard.press("Enter");
  await row("item").waitFor();
  await page.reload();

  await row("broken").getByText('column "<b>nope</b>" does not exist').waitFor();
  const shown = page.locator("#tables .name").filter({ visible: true });
  assert.deepEqual(await shown.first().textContent(), "broken");
  await page.getByLabel("Filter").fill("failing");
  assert.deepEqual(await shown.allTextContents(), ["broken"]);
  await page.getByLabel("Filter").fill("");
  await press("item", "item", "INTEGER, key");
  await press("<img src=x>", "Sync", "Synced: ");
  await press("<img src=x>", "Verify", "Equal to the source: 1 row");
  await press("item", "Pause", "paused");
  await press("item", "Resume", "idle");
  await press("item", "Resync", "idle");
  assert.ok((await row("item").locator(".chart rect").count()) > 0);

  await page.getByLabel("SQL").fill('SELECT * FROM "<img src=x>"');
  await page.getByRole("button", { name: "Run" }).click();
  await page.locator("#result td").first().waitFor();
  assert.deepEqual(await page.locator("#result :is(th, td)").allTextContents(), ["<u>n</u>", "v", "9007199254740993", "<script>alert(1)</script>"]);
  assert.equal(await page.locator("main :is(img, b, u, script)").count(), 0);

  await page.locator("#add").getByLabel("Table").fill("item");
  await page.getByLabel("Name in the replica").fill("added");
  await page.getByLabel("Where").fill("id > 1");
  await page.getByRole("button", { name: "Add" }).click();
  await row("added").locator(".rows", { hasText: "2" }).waitFor();

  await page.goto((await row("broken").getByRole("link", { name: "Workflow" }).getAttribute("href")) ?? "");
  await page.getByText("Event History").first().click();
  for (const text of ["tideline/default/broken", "ReplicateTable", "PullPage"]) {
    await page.getByText(text).filter({ visible: true }).first().waitFor();
  }
  await page.getByText("User Metadata").first().click();
  await page.frameLocator("iframe").last().getByText('column "<b>nope</b>" does not exist').waitFor();
  assert.deepEqual(problems, []);
} finally {
  await browser.close();
}
