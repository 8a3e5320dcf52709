// Helpers for the page. Text from the server only ever reaches it through textContent.

/**
 * @template {Element} [T=HTMLElement]
 * @param {string} selector
 * @param {ParentNode} [within]
 * @returns {T}
 */
export function find(selector, within = document) {
  const element = within.querySelector(selector);
  if (!element) throw new Error(`the page has no ${selector}`);
  return /** @type {T} */ (element);
}

/**
 * Leaves unchanged text alone, so that a selection in it survives.
 * @param {Element} element
 * @param {string} text
 */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/**
 * Runs work with its button disabled, and shows what it returns or throws.
 * @param {HTMLButtonElement} button
 * @param {HTMLElement} message
 * @param {() => Promise<string>} work
 */
export async function report(button, message, work) {
  button.disabled = true;
  try {
    message.textContent = await work();
    message.classList.remove("bad");
  } catch (error) {
    message.textContent = error instanceof Error ? error.message : String(error);
    message.classList.add("bad");
  }
  button.disabled = false;
}

/**
 * @param {HTMLFormElement} form
 * @param {(fields: Record<string, string>) => Promise<string>} work
 */
export function onSubmit(form, work) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const fields = Object.fromEntries([...new FormData(form)].map(([name, value]) => [name, String(value)]));
    report(find("button", form), find(".message", form), () => work(fields));
  });
}

/**
 * @param {number} n
 * @param {string} noun
 */
export function count(n, noun) {
  return `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;
}

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 10) return `${seconds.toFixed(1)} s`;
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return `${Math.round(seconds / 3600)} h`;
}
