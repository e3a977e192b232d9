// Files that are dropped on the page: their tables with each column's role, a preview, and one run when it is saved.

import { notice } from "./bar.js";
import { afterTyping, element, find, findAll, latestOnly, once, tableRow, write } from "./dom.js";
import { show, typedIn } from "./replies.js";
import { call, known, upload } from "./server.js";

/** @typedef {{origin: string, header: string[], names: string[], rows: string[][], row_count: number}} Table */

/** @type {HTMLFormElement} */
const form = find("#upload");
const UNITS = [
  "dBm",
  "dBc",
  "dB",
  "dBW",
  "dBFS",
  "W",
  "mW",
  "Vrms",
  "Vpk",
  "Vpp",
  "Hz",
  "kHz",
  "MHz",
  "GHz",
  "deg",
  "rad",
];
/** The uploads' keys. @type {string[]} */
let files = [];
/** Likewise, of the files of losses, by their field. @type {Record<string, string>} */
let lossFiles = {};
/** What was said of each column, by its name. @type {Record<string, Record<string, string>>} */
let columns = {};
let shownTables = "";
/** The request that the preview shows. Nothing else can be saved. */
let previewed = "";
/** It rises whenever the files are discarded. A reply from before that is about another DUT. */
let round = 0;

function request() {
  const typed = Object.entries(typedIn(form)).filter(([name]) => !/^(role|unit|scale):/.test(name));
  const rows = Object.entries(columns).map(([name, said]) => ({ name, ...said }));
  return { files, rows, typed: { ...Object.fromEntries(typed), ...lossFiles } };
}

/** @param {string} name @param {"role" | "unit" | "scale"} what @param {HTMLInputElement | HTMLSelectElement} input */
function columnField(name, what, input) {
  Object.assign(input, { name: `${what}:${name}`, value: columns[name]?.[what] ?? "" });
  input.addEventListener("input", () => {
    columns[name] = { ...columns[name], [what]: input.value };
  });
  const label = `${{ role: "Role", unit: "Unit", scale: "Factor" }[what]} of ${name}`;
  return element(
    "div",
    { className: "field" },
    element("label", {}, element("span", { className: "name unseen" }, label), input),
  );
}

/** @param {Table} table */
function tableOf(table) {
  const choices = (/** @type {string} */ first, /** @type {string[][]} */ options) =>
    element("select", {}, new Option(first, ""), ...options.map(([value, text]) => new Option(text, value)));
  const made = element(
    "table",
    { className: "list" },
    element("caption", {}, `${table.origin}: ${table.row_count} rows`),
    tableRow(["Column", ...table.names], "th"),
    tableRow([
      "Role",
      ...table.names.map((name) =>
        columnField(name, "role", choices("as its header says", Object.entries(known.roles))),
      ),
    ]),
    tableRow([
      "Unit",
      ...table.names.map((name) =>
        columnField(
          name,
          "unit",
          choices(
            "as its header says",
            UNITS.map((each) => [each, each]),
          ),
        ),
      ),
    ]),
    tableRow([
      "Factor",
      ...table.names.map((name) => columnField(name, "scale", element("input", { type: "text", placeholder: "1" }))),
    ]),
    ...table.rows.map((row) => tableRow(["", ...row])),
  );
  made.dataset.origin = table.origin;
  return element("div", { className: "wide", tabIndex: 0, role: "group", ariaLabel: table.origin }, made);
}

/** Say in each column's list what it has been taken for. @param {Record<string, Record<string, string>> | undefined} taken */
function showGuesses(taken) {
  for (const table of findAll("#tables table")) {
    const roles = Object.entries(taken?.[table.dataset.origin ?? ""] ?? {});
    for (const select of /** @type {HTMLSelectElement[]} */ (findAll("select[name^='role:']", table))) {
      const name = select.name.slice("role:".length);
      const role = roles.find(([, header]) => header === name || header.split(", ").includes(name))?.[0];
      select.options[0].text = role ? `(${known.roles[role] ?? role})` : taken ? "(not used)" : "as its header says";
    }
  }
}

const preview = latestOnly(async () => {
  if (!files.length) return;
  const asked = JSON.stringify(request());
  const reply = await call("preview", request());
  if (asked !== JSON.stringify(request())) return; // a newer one follows
  if (reply.tables && JSON.stringify(reply.tables) !== shownTables) {
    shownTables = JSON.stringify(reply.tables);
    find("#tables").replaceChildren(...reply.tables.map(tableOf));
    const names = reply.tables.flatMap((/** @type {Table} */ table) => table.names);
    columns = Object.fromEntries(Object.entries(columns).filter(([name]) => names.includes(name)));
    if (asked !== JSON.stringify(request())) {
      preview();
      return;
    }
  }
  showGuesses(reply.taken);
  previewed = show(form, reply) ? asked : "";
  /** @type {HTMLButtonElement} */ (find("#save-import")).disabled = !previewed;
});

/** The last DUT's files, name, Psat and pad must not pass for the next one's. */
function discard() {
  round += 1;
  files = [];
  lossFiles = {};
  columns = {};
  shownTables = previewed = "";
  form.reset();
  find("#tables").replaceChildren();
  find("#options").hidden = true;
  /** @type {HTMLButtonElement} */ (find("#save-import")).disabled = true;
  show(form, {});
}

/** @param {File[]} dropped */
async function take(dropped) {
  if (!dropped.length) return;
  discard();
  const [own, keys] = [round, /** @type {string[]} */ ([])];
  for (const file of dropped) {
    const reply = await upload(file);
    if (own !== round || !show(form, reply)) return;
    keys.push(reply.key);
  }
  files = keys;
  write(find("#options h2"), dropped.map((each) => each.name).join(", "));
  find("#options").hidden = false;
  await preview();
}

/** @param {HTMLInputElement} input */
async function takeLossFile(input) {
  const [own, file] = [round, input.files?.[0]];
  const reply = file ? await upload(file) : {};
  if (own !== round || file !== input.files?.[0]) return;
  lossFiles = { ...lossFiles, [input.name]: reply.key ?? "" };
  if (reply.error) show(form, { ...reply, field: input.name });
  else await preview();
}

/** @param {() => void} saved */
export function setUpImports(saved) {
  /** @type {HTMLInputElement} */
  const chooser = find("#drop input");
  chooser.onchange = () => take([...(chooser.files ?? [])]);
  for (const input of /** @type {HTMLInputElement[]} */ (findAll("#options [type=file]")))
    input.onchange = () => takeLossFile(input);
  const later = afterTyping(preview);
  find("#options").addEventListener("input", (event) => {
    find(".result", form).ariaBusy = "true";
    /** @type {HTMLButtonElement} */ (find("#save-import")).disabled = true;
    later(event);
  });
  form.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && event.target instanceof HTMLInputElement && event.target.type === "text")
      event.preventDefault();
  });
  form.onsubmit = () =>
    once(find("#save-import"), async () => {
      if (previewed !== JSON.stringify(request())) return;
      const own = round;
      const reply = await call("save_import", request());
      if (own !== round) return reply.error ? notice(`The files before these were not saved. ${reply.error}`) : saved();
      if (!reply.error) discard();
      if (show(form, reply)) saved();
      form.querySelector("a")?.focus();
    });
  find("#discard").onclick = () => {
    discard();
    chooser.focus();
  };
  addEventListener("dragover", (event) => event.dataTransfer?.types.includes("Files") && event.preventDefault());
  addEventListener("drop", (event) => {
    if (!event.dataTransfer?.files.length || (event.target instanceof HTMLInputElement && event.target.type === "file"))
      return;
    event.preventDefault();
    location.hash = "#runs";
    take([...event.dataTransfer.files]);
  });
}
