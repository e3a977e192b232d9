// Putting a reply into a form. An error stands under the field that it concerns, in the form's own words.

import { element, find, findAll, say, write } from "./dom.js";
import { known, reportLink } from "./server.js";

/** @typedef {HTMLInputElement | HTMLSelectElement} Input */

const ERROR_ID = "field-error";
// A flag, a dotted key, a key with an underscore, or a key in quotes; and any value that a file would give it.
const KEY =
  /(?:--[a-z][a-z\d-]*|(?<![\w./\\-])[a-z][a-z\d]*(?:[._][a-z\d]+)+(?![\w/\\])|'[a-z][\w.]*'(?= is missing)|\[spec\]|\bf[12](?= = ))/g;
const COLUMNS = /(?:,? as in| with)(?: --column (?:"[^"]*"|'[^']*'|[^\s=]+=(?:"[^"]*"|\S*[^\s.,])))+/g;
const KEY_OR_FLAG = /[a-z._]+ = true, or (?=--)/g; // the page has one tick for both
const PLACEHOLDER = /(?<=”) (?:N|F|DB|LEVEL|NAME|NAME=VALUE|ROLE=HEADER|FILE|RUN|BAND)\b/g;
/** @type {Record<string, string>} */
const FLAGS = {
  column: "the role above its column",
  ignore: "“leave it out” above its column",
  scale: "the factor above its column",
  from: "a run",
  memoryless: "the tick for no memory",
  load_bandwidth: "“Load's width”",
  "[spec]": "“Limits”",
};

/** @param {Input} input */
function labelOf(input) {
  const own = input.closest(".field")?.querySelector(".name")?.textContent ?? input.name;
  const group = input.name.includes(".") ? input.closest("fieldset")?.querySelector("legend")?.textContent : "";
  return group ? `${group.split(",")[0]}: ${own}` : own;
}

/** @param {string} mention */
function keyOf(mention) {
  return mention.replace(/^--|'/g, "").replaceAll("-", "_");
}

/**
 * Give the field of a key as a file writes it. Among a table's or a row's fields, it is the one that the message names.
 * @param {Input[]} inputs @param {string} key @param {string} message
 */
function inputFor(inputs, key, message) {
  const ofARow = key.replace(/^steps\.(\d+)/, (_, number) => `steps.${number - 1}`); // a message counts from 1
  const exact = inputs.find((each) => [ofARow, key.replace(/\.\d+$/, "")].includes(each.name));
  const [table, name] = key.split(".");
  const rows = inputs.filter(
    (each) => each.name.startsWith(`${table}.`) && each.closest(".row") && each.value === name,
  );
  const prefixes = rows.length ? rows.map((each) => each.name.replace(/\w+$/, "")) : [`${ofARow}.`];
  const within = inputs.filter((each) => prefixes.some((prefix) => each.name.startsWith(prefix)));
  const filled = within.filter((each) => each.value && !rows.includes(each));
  const named = filled.find((each) => new RegExp(`\\b${each.name.replace(/.*\W/, "")}\\b`).test(message));
  return exact ?? named ?? filled[0] ?? within[0];
}

/** Give the field whose label or text comes first in a message. @param {Input[]} inputs @param {string} message */
function firstSpokenOf(inputs, message) {
  const text = ` ${message
    .toLowerCase()
    .replace(/\.0+\b/g, "")
    .replace(/[.,:;]( |$)/g, " ")} `;
  const found = inputs
    .filter((each) => each.type === "text" && !each.closest(".row"))
    .flatMap((input) => {
      const words = [labelOf(input), input.value.trim()].filter((each, index) => each.length >= [5, 2][index]);
      return words.map((each) => ({ input, at: text.indexOf(` ${each.toLowerCase()} `) }));
    });
  return found.filter((each) => each.at >= 0).sort((a, b) => a.at - b.at)[0]?.input;
}

/** Give a message without the keys and flags of files and commands. @param {string} message @param {Input[]} inputs */
export function reworded(message, inputs) {
  const plain = message.replace(COLUMNS, " with the lists above the columns").replace(KEY_OR_FLAG, "");
  const words = plain.replace(KEY, (mention) => {
    const key = keyOf(mention);
    const input = inputs.find((each) => each.name === key);
    if (input) return `“${labelOf(input)}”`;
    if (key in known.words || key in FLAGS) return known.words[key] ?? FLAGS[key];
    if (/^(controls|conditions)\./.test(key))
      return key.replace("controls.", "the bench's ").replace("conditions.", "");
    return mention.startsWith("--") ? `“${key.replaceAll("_", " ")}”` : mention;
  });
  return words
    .replace(PLACEHOLDER, "")
    .replace(/ = \[?"([^"]*)"\]?/g, ": $1")
    .replace(/(”|the bench's [\w' ]+?) = /g, "$1 of ")
    .replaceAll("`", "");
}

/**
 * Find the field that an error is about: the one that the server names, that begins the message, whose text it quotes,
 * or that it mentions first. Also give the message without that beginning.
 * @param {import("./server.js").Reply} reply
 * @param {Input[]} inputs
 * @returns {[Input | undefined, string]}
 */
function placed(reply, inputs) {
  const message = (reply.error ?? "").replace(/^(\S+\.toml|analyze): /, "");
  const [, lead, rest] = message.match(/^(?:Refused: )?([a-z][\w.]*)(?:: | = [^:]*: )(.*)/s) ?? [];
  const led = lead ? inputFor(inputs, lead, rest) : undefined;
  const named = reply.field
    ? (inputs.find((each) => each.name === reply.field) ?? inputFor(inputs, reply.field, message))
    : undefined;
  if (named || led) return [named ?? led, led ? rest : message];
  if (message.includes("--column")) return [undefined, message]; // it is about the whole table
  const quoted = inputs.find(
    (each) => each.value.trim() && [each.value.trim(), withUnit(each)].some((text) => message.includes(`'${text}'`)),
  );
  const keys = (message.match(KEY) ?? []).map((each) => inputFor(inputs, keyOf(each), message));
  const words = message.match(/\b(frequency|find|limit|band|power|carriers|spacing)\b(?! on| is within)/g) ?? [];
  const plain = words.map((word) => inputs.find((each) => each.name === word && each.value));
  return [quoted ?? [...keys, ...plain].find(Boolean) ?? firstSpokenOf(inputs, message), message];
}

/** Give what a field holds. A bare number gets the unit that stands beside it. @param {Input} input */
export function withUnit(input) {
  const text = input.value.trim();
  const unit = input.closest(".control")?.querySelector("select")?.value ?? input.dataset.unit;
  return unit && input instanceof HTMLInputElement && /[\d.]$/.test(text) && /^[-+−\d.]/.test(text)
    ? `${text} ${unit}`
    : text;
}

/** The text of each named field that is in view. A ticked box gives "yes". @param {HTMLElement} form */
export function typedIn(form) {
  /** @type {Input[]} */
  const inputs = findAll("input[name]:not([type=file]), select[name]", form);
  const shown = inputs.filter((each) => !each.closest(".row, [data-for][hidden]"));
  const textOf = (/** @type {Input} */ each) =>
    each instanceof HTMLInputElement && each.type === "checkbox" ? (each.checked ? "yes" : "") : withUnit(each);
  return Object.fromEntries(shown.map((each) => [each.name, textOf(each)]));
}

/** An error under a hidden field would be seen by nobody. A hidden form shows its errors later. @param {Input} input */
function isLeftOut(input) {
  return input.closest("[hidden]")?.matches("form *") ?? false;
}

/** @param {HTMLElement} form */
function clearError(form) {
  for (const each of findAll("[aria-invalid]", form)) {
    each.removeAttribute("aria-invalid");
    each.removeAttribute("aria-errormessage");
  }
  for (const each of findAll(".field > .error", form)) each.remove();
  for (const each of findAll(".error.general", form)) say(each, "");
}

/**
 * Show a reply's error, or take the last one away. Gives whether there was none.
 * @param {HTMLElement} form
 * @param {import("./server.js").Reply} reply
 * @param {{focus?: boolean, also?: HTMLElement}} [how] `focus` goes to the field. `also` holds more fields that it may be about.
 */
export function showError(form, reply, { focus = false, also } = {}) {
  const forms = also ? [form, also] : [form];
  forms.forEach(clearError);
  if (!reply.error) return true;
  /** @type {Input[]} */
  const inputs = forms.flatMap((each) => findAll("input[name], select[name]", each));
  const [input, message] = placed(
    reply,
    inputs.filter((each) => !isLeftOut(each)),
  );
  const words = reworded(message, inputs);
  const text = words[0].toUpperCase() + words.slice(1);
  const field = input?.closest(".field");
  if (!input || !field) {
    say(find(".error.general", form), text);
    return false;
  }
  const note = element("p", { className: "error", id: `${ERROR_ID}-${form.id}`, role: "alert" }, text);
  field.append(note);
  input.setAttribute("aria-invalid", "true");
  input.setAttribute("aria-errormessage", note.id);
  const folded = input.closest("details");
  if (folded) folded.open = true;
  if (focus) input.focus();
  if (focus || input === document.activeElement) note.scrollIntoView({ block: "nearest" });
  return false;
}

/** Put the server's HTML somewhere. Its warnings and plans then name fields as the form does. @param {HTMLElement} place @param {string | null | undefined} html @param {HTMLElement} [form] */
export function showHtml(place, html, form) {
  place.innerHTML = html ?? "";
  place.ariaBusy = null;
  /** @type {Input[]} */
  const inputs = form ? findAll("input[name], select[name]", form) : [];
  for (const each of findAll(place.matches(".plan") ? ".warning, td" : ".warning", place)) {
    if (each.lastChild?.nodeValue) each.lastChild.nodeValue = reworded(each.lastChild.nodeValue, inputs);
  }
}

/**
 * Show all of a reply: its error, its figures, its link and its message. Gives whether there was no error.
 * @param {HTMLElement} form
 * @param {import("./server.js").Reply} reply
 * @param {{focus?: boolean, also?: HTMLElement}} [how]
 */
export function show(form, reply, how) {
  for (const place of findAll(".result", form)) showHtml(place, reply.html, form);
  for (const place of findAll(".links", form))
    place.replaceChildren(...(reply.report ? [reportLink(reply.report, "Open the report")] : []));
  for (const place of findAll(".message", form)) write(place, reply.message);
  return showError(form, reply, how);
}

/** A unit that is typed takes the place of the one beside the field. @param {HTMLInputElement} input */
export function showUnit(input) {
  const unit = input.nextElementSibling;
  if (unit instanceof HTMLElement && unit.matches(".unit"))
    unit.style.visibility = /[a-z%]\s*$/i.test(input.value) ? "hidden" : "";
}
