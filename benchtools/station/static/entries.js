// The LF database: its list and its plot, and correcting or removing an entry. Searching it chooses nothing.

import { COLOURS, grouped, plain, plot } from "./chart.js";
import { afterTyping, button, element, find, findAll, joined, latestOnly, once, tableRow, write } from "./dom.js";
import { show, showError, typedIn } from "./replies.js";
import { call } from "./server.js";

/**
 * @typedef {object} Entry With more of the keys of `lf list --json`.
 * @property {number} id
 * @property {string} name All that tells it from the others.
 * @property {string} technology
 * @property {string} source
 * @property {string} flag
 * @property {number | null} frequency_hz
 * @property {number} psat_dbm
 * @property {number} lf_total_db
 * @property {number | null} fit_lf_total_db
 * @property {number | null} spot_lf_total_db
 * @property {number} used_lf_total_db
 *
 * @typedef {{use: (entry: Entry) => void, changed: (id: number, entry: Entry | null) => void}} Listener
 */

const PAGE_ROWS = 50;
/** @type {HTMLFormElement} */
const search = find("#entries");
/** @type {HTMLFormElement} */
const editing = find("#editing");
let most = PAGE_ROWS;
/** @type {Listener} */
let listener;
/** The entry that is being corrected, with what its fields first held. @type {{id: number, given: Record<string, string>} | null} */
let edited = null;

/** @param {number | null} value @param {number} [used] It is in bold if it is this. */
function figure(value, used) {
  return value === null ? "-" : element(value === used ? "strong" : "span", {}, value.toFixed(2));
}

/** @param {Entry} entry */
function edit(entry) {
  /** @type {Record<string, any>} */
  const texts = {
    ...entry,
    frequency: entry.frequency_hz ? entry.frequency_hz / 1e9 : "",
    psat: entry.psat_dbm,
    lf_total: entry.lf_total_db,
  };
  editing.reset();
  for (const input of /** @type {HTMLInputElement[]} */ (findAll("[type=text]", editing)))
    input.value = String(texts[input.name]);
  /** @type {HTMLElement} */ (find("[name=unflag]", editing).closest(".field")).hidden = !entry.flag;
  write(find("h2", editing), joined([entry.name, entry.flag && `flagged: ${entry.flag}`]));
  write(find("#lf-remove"), "Remove");
  edited = { id: entry.id, given: typedIn(editing) };
  showError(editing, {});
  editing.hidden = false;
  find("input", editing).focus();
}

/** @param {Entry} entry */
function rowOf(entry) {
  const buttons = element(
    "span",
    {},
    button("Use", () => listener.use(entry), `Use ${entry.name}`),
    " ",
    button("Edit", () => edit(entry), `Edit ${entry.name}`),
  );
  const fit = figure(entry.fit_lf_total_db, entry.used_lf_total_db);
  return tableRow([
    buttons,
    entry.name,
    figure(entry.psat_dbm),
    fit,
    figure(entry.spot_lf_total_db, entry.used_lf_total_db),
    joined([entry.source, entry.flag && "flagged"]),
  ]);
}

/** @param {Entry[]} entries */
function draw(entries) {
  const traces = [...grouped(entries, (entry) => entry.technology)].map(([technology, own], index) => ({
    name: plain(technology),
    mode: "markers",
    hoverinfo: "text",
    text: own.map((entry) => plain(entry.name)),
    x: own.map((entry) => entry.psat_dbm),
    y: own.map((entry) => entry.used_lf_total_db),
    // Plotly's symbols from 100 on are the open ones.
    marker: {
      size: 10,
      color: COLOURS[index % COLOURS.length],
      symbol: own.map((entry) => (index % 5) + (entry.source === "simulated" || entry.flag ? 100 : 0)),
    },
  }));
  return plot(find(".chart", search), traces, "Psat (dBm)", "LF, total basis (dB)");
}

export const listEntries = latestOnly(async () => {
  const typed = typedIn(search).search;
  const reply = await call("lf_list", { search: typed, most });
  if (!show(search, reply)) return;
  find("#entry-list").replaceChildren(
    tableRow(["", "Amplifier", "Psat, dBm", "Fitted LF, dB", "Spot LF, dB", "Source"], "th"),
    ...reply.entries.map(rowOf),
  );
  const hasMore = reply.count > reply.entries.length;
  write(
    find("#database .count"),
    hasMore
      ? `These are the newest ${reply.entries.length} of ${reply.count}.`
      : reply.count
        ? ""
        : "Nothing here matches.",
  );
  find("#database .more").hidden = !hasMore;
  await draw(reply.entries);
  find("#entry-list").dataset.search = typed;
});

function close() {
  editing.hidden = true;
  find("input", search).focus();
}

/** @param {string} action @param {object} more */
async function change(action, more) {
  if (!edited) return;
  const { id } = edited;
  const reply = await call(action, { entry: id, ...more });
  if (!showError(editing, reply, { focus: true })) return;
  close();
  listener.changed(id, reply.entry ?? null);
  await listEntries();
  write(find(".message", search), reply.message ?? `Saved ${reply.entry.name}.`);
}

/** @param {Listener} given */
export function setUpEntries(given) {
  listener = given;
  const later = afterTyping(listEntries);
  search.oninput = (event) => {
    most = PAGE_ROWS;
    later(event);
  };
  find("#database .more").onclick = () => {
    most *= 2;
    listEntries();
  };
  editing.onsubmit = () => {
    const typed = Object.fromEntries(
      Object.entries(typedIn(editing)).filter(([name, text]) => text !== edited?.given[name]),
    );
    return Object.keys(typed).length ? once(find("button.main", editing), () => change("lf_edit", { typed })) : close();
  };
  const remove = find("#lf-remove");
  remove.onclick = (event) => {
    if (remove.textContent === "Remove") write(remove, "Yes, remove it for good");
    else if (event.detail <= 1) once(remove, () => change("lf_remove", {})); // a double click confirms nothing
  };
  find("#lf-cancel").onclick = close;
}
