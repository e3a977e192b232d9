// Small tools for the document. Users' text enters the page only as text; the only HTML is the server's, which escapes all text.

/**
 * The element that a selector names. It is a fault of the page if there is none.
 * @template {HTMLElement} [T=HTMLElement]
 * @param {string} selector
 * @param {ParentNode} [within]
 * @returns {T}
 */
export function find(selector, within = document) {
  const found = within.querySelector(selector);
  if (!found) throw new Error(`The page has no ${selector}`);
  return /** @type {T} */ (found);
}

/**
 * @template {HTMLElement} [T=HTMLElement]
 * @param {string} selector
 * @param {ParentNode} [within]
 * @returns {T[]}
 */
export function findAll(selector, within = document) {
  return /** @type {T[]} */ ([...within.querySelectorAll(selector)]);
}

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag
 * @param {Partial<HTMLElementTagNameMap[K]>} [properties]
 * @param {(Node | string)[]} children
 * @returns {HTMLElementTagNameMap[K]}
 */
export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** @param {string} text @param {() => unknown} onclick @param {string} [ariaLabel] */
export function button(text, onclick, ariaLabel) {
  return element("button", { type: "button", onclick, ariaLabel: ariaLabel ?? null }, text);
}

/** @param {(Node | string)[]} cells @param {"td" | "th"} [tag] */
export function tableRow(cells, tag = "td") {
  return element("tr", {}, ...cells.map((cell) => element(cell === "" ? "td" : tag, {}, cell)));
}

/** Show a text, or hide its place if there is none. @param {HTMLElement} place @param {string | null | undefined} text */
export function say(place, text) {
  write(place, text);
  place.hidden = !text;
}

/** A text that is the same is left alone, or a screen reader would read it again. @param {HTMLElement} place @param {string | null | undefined} text */
export function write(place, text) {
  if (place.textContent !== (text ?? "")) place.textContent = text ?? "";
}

/** @param {unknown[]} parts @param {string} [separator] */
export function joined(parts, separator = ", ") {
  return parts.filter(Boolean).join(separator);
}

/**
 * Give a function that starts `job`. Calls that come while it runs add up to one more, so the last word is the newest.
 * @param {() => Promise<unknown>} job
 * @returns {() => Promise<void>}
 */
export function latestOnly(job) {
  let isOwed = false;
  /** @type {Promise<void> | null} */
  let going = null;
  async function work() {
    try {
      while (isOwed) {
        isOwed = false;
        await job();
      }
    } finally {
      going = null;
    }
  }
  return () => {
    isOwed = true;
    going ??= work();
    return going;
  };
}

/** Give a function that starts `job` once it has not been called for a moment. @param {() => unknown} job */
export function afterTyping(job) {
  let timer = 0;
  return (/** @type {Event=} */ event) => {
    const isTyped = event?.target instanceof HTMLInputElement && event.target.type === "text";
    clearTimeout(timer);
    timer = setTimeout(job, isTyped ? 350 : 0);
  };
}

/**
 * Do a job once, however often its button is pressed meanwhile. The button is not disabled, so that it keeps the focus.
 * @param {HTMLElement} pressed
 * @param {() => Promise<unknown>} job
 */
export async function once(pressed, job) {
  if (pressed.ariaDisabled) return;
  pressed.ariaDisabled = "true";
  try {
    await job();
  } finally {
    pressed.ariaDisabled = null;
  }
}

/** What was typed outlives a reload of this tab. Nothing that decides where a result is filed is kept so. */
export const drafts = {
  /** @param {string} name @returns {any} */
  read: (name) => JSON.parse(sessionStorage.getItem(name) ?? "{}"),
  /** @param {string} name @param {unknown} value */
  keep: (name, value) => sessionStorage.setItem(name, JSON.stringify(value)),
};
