// Runs: search, compare and resume past runs, and add them to the LF database.

import { afterTyping, button, element, find, joined, latestOnly, once, tableRow, write } from "./dom.js";
import { setUpImports } from "./imports.js";
import { chooseRun, deviceChanged } from "./lf.js";
import { resume } from "./measure.js";
import { show, showError, typedIn } from "./replies.js";
import { call, reportLink } from "./server.js";
import { onChange, state } from "./state.js";

/**
 * @typedef {object} Listed As in api/listing.py.
 * @property {string} name
 * @property {string} started
 * @property {string} kind
 * @property {string} dut
 * @property {string} serial
 * @property {string} bench
 * @property {string} lot
 * @property {string} status
 * @property {string} verdict
 * @property {string} figures
 * @property {boolean} simulated
 * @property {boolean} has_a_model
 * @property {string} report
 */

const PAGE_ROWS = 50;
/** @type {HTMLFormElement} */
const past = find("#past");
/** @type {HTMLFormElement} */
const adding = find("#adding");
/** Only runs that are in view are ever ticked. @type {Set<string>} */
let ticked = new Set();
let most = PAGE_ROWS;
/** Of the entries that are shown as about to be stored. */
let stamp = "";

function addition() {
  const { replaces, ...typed } = typedIn(adding);
  return { runs: [...ticked], typed, replaces: Boolean(replaces) };
}

const preview = latestOnly(async () => {
  if (adding.hidden) return;
  const asked = JSON.stringify(addition());
  const reply = await call("lf_preview", addition());
  if (asked !== JSON.stringify(addition())) return; // a newer one follows
  stamp = reply.stamp ?? "";
  /** @type {HTMLButtonElement} */ (find("#lf-add")).disabled = !show(adding, reply);
});
const previewSoon = afterTyping(preview);

/** @param {Event} [event] */
function changed(event) {
  /** @type {HTMLButtonElement} */ (find("#lf-add")).disabled = true;
  previewSoon(event);
}

/** @param {Listed} run */
function rowOf(run) {
  const box = element("input", { type: "checkbox", ariaLabel: `Tick ${run.name}`, checked: ticked.has(run.name) });
  box.onchange = () => {
    if (box.checked) ticked.add(run.name);
    else ticked.delete(run.name);
    changed();
  };
  const isResumable = !["complete", "damaged", "going"].includes(run.status) && !run.lot;
  const action = isResumable
    ? button("Resume", () => resume(run.name), `Resume ${run.name}`)
    : run.has_a_model
      ? button("Backoff", () => chooseRun(run), `Backoff of ${run.name}`)
      : "";
  const outcome = run.status === "complete" ? run.verdict : run.status;
  return tableRow([
    ["comparison", "report"].includes(run.kind) ? "" : box,
    run.report ? reportLink(run.report, run.started || run.name) : run.started || run.name,
    run.kind + (run.simulated ? " (simulated)" : ""),
    run.dut,
    joined([run.serial, run.lot && `lot ${run.lot}`]),
    run.bench,
    run.figures,
    element("span", { className: /^[A-Z]+$/.test(outcome) ? outcome : "" }, outcome),
    action,
  ]);
}

const list = latestOnly(async () => {
  const { search } = typedIn(past);
  const reply = await call("runs", { search, most });
  if (!showError(past, reply)) return;
  /** @type {Listed[]} */
  const runs = reply.runs;
  const inView = new Set(runs.map((each) => each.name).filter((name) => ticked.has(name)));
  const hidden = ticked.size - inView.size;
  ticked = inView;
  if (hidden) changed();
  find("#run-list").replaceChildren(
    tableRow(["", "Report", "Kind", "DUT", "Serial and lot", "Bench", "First result", "Verdict", ""], "th"),
    ...runs.map(rowOf),
  );
  find("#run-list").dataset.search = search;
  const none = search
    ? "Nothing here matches."
    : "There is no run yet in the folder runs, within the one that the page was started in.";
  const unticked = hidden > 0 && `${hidden} that the search hides ${hidden > 1 ? "are" : "is"} no longer ticked.`;
  write(
    find("#runs .count"),
    runs.length ? joined([reply.has_more && `These are the newest ${runs.length}.`, unticked], " ") : none,
  );
  find("#runs .more").hidden = !reply.has_more;
});

async function store() {
  const reply = await call("lf_add", { ...addition(), stamp });
  if (!showError(adding, reply)) return;
  if (addition().replaces) deviceChanged(); // the entry that is chosen under LF may be one of them
  close();
  ticked.clear();
  await list();
  show(past, reply);
}

/** One amplifier's names must not be left for the next. */
function close() {
  adding.reset();
  adding.hidden = true;
  find("#lf-open").focus();
}

export function setUpRuns() {
  setUpImports(list);
  const search = afterTyping(list);
  past.oninput = (event) => {
    most = PAGE_ROWS;
    show(past, {});
    search(event);
  };
  find("#runs .more").onclick = () => {
    most *= 2;
    list();
  };
  find("#compare").onclick = () =>
    once(find("#compare"), async () => {
      const reply = await call("compare", { runs: [...ticked] });
      await list();
      show(past, reply);
    });
  find("#lf-open").onclick = () => {
    adding.hidden = false;
    show(past, {});
    find("input", adding).focus();
    changed();
  };
  adding.oninput = changed;
  adding.onsubmit = () => once(find("#lf-add"), store);
  find("#lf-close").onclick = close;
  onChange((before) => {
    const hasChanged = before.running !== state.running || before.others.length !== state.others.length;
    if (hasChanged && !find("#runs").hidden) list();
  });
  return () => {
    show(past, {});
    return list();
  };
}
