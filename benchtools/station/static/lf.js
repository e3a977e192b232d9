// LF and backoff: one device, and what it allows under many carriers, one modulated signal or a carrier plan.

import { rowList } from "./controls.js";
import { afterTyping, button, drafts, find, findAll, joined, latestOnly, once, write } from "./dom.js";
import { listEntries, setUpEntries } from "./entries.js";
import { show, showError, typedIn } from "./replies.js";
import { call, download, upload } from "./server.js";
import { onChange, state } from "./state.js";

/** @typedef {import("./runs.js").Listed} Listed */

/** @type {HTMLFormElement[]} */
const [device, advice, signal, planner] = ["#device", "#advice", "#signal", "#planner"].map((each) => find(each));
/** @type {HTMLSelectElement} */
const source = find("[name=source]", device);
const CARRIER_COLUMNS = [
  { key: "name", label: "Name", size: "short" },
  { key: "frequency", label: "Frequency", unit: "MHz" },
  { key: "power", label: "Output", unit: "dBm", size: "short" },
  { key: "bandwidth", label: "Width", unit: "MHz", hint: "CW", size: "short" },
  { key: "signal", label: "Signal", hint: "noise", size: "short" },
  { key: "required", label: "Needs C/(N+I)", unit: "dB", size: "short" },
  {
    key: "fixed",
    label: "Fixed",
    options: [
      ["", "no"],
      ["yes", "yes"],
    ],
    size: "short",
  },
];
/** The device that was chosen, in the list's own terms. It changes only when the user chooses another. @type {{value: string, text: string}} */
let chosen = { value: "", text: "" };
/** @type {Listed[]} */
let runs = [];
let carriers = rowList("carriers", "carrier", CARRIER_COLUMNS, []);

/** @param {Listed} run */
function runOption(run) {
  return {
    value: `run:${run.name}`,
    text: joined([`Run of ${run.started}`, run.dut, run.serial, run.simulated && "simulated"]),
  };
}

function showSources() {
  const usual = [
    { value: "", text: "Press Use beside an entry, or choose here" },
    { value: "cubic", text: "An amplifier, by its OIP3" },
    { value: "passive", text: "A passive part, by its PIM" },
    ...runs.map(runOption),
  ];
  const all = usual.some((each) => each.value === chosen.value) ? usual : [...usual, chosen];
  source.replaceChildren(...all.map((each) => new Option(each.text, each.value)));
  source.value = chosen.value;
  for (const part of findAll("[data-for]", device))
    part.hidden = !part.dataset.for?.split(" ").includes(chosen.value.split(":")[0]);
}

/** What was worked out for another device goes away, and so does what was said of that one. @param {typeof chosen} next */
function choose(next) {
  if (next.value !== chosen.value) device.reset();
  chosen = next;
  showSources();
  deviceChanged();
}

function clearAnswers() {
  for (const form of [signal, planner]) show(form, {});
}

export function deviceChanged() {
  clearAnswers();
  advise();
}

/** @param {Listed} run */
export function chooseRun(run) {
  choose(runOption(run));
  location.hash = "#lf";
}

/** @param {HTMLFormElement} form */
function request(form) {
  const [kind, ...name] = chosen.value.split(":");
  const which = kind === "entry" ? { entry: Number(name[0]) } : kind === "run" ? { name: name.join(":") } : {};
  return { ...which, typed: { ...typedIn(device), ...typedIn(form) } };
}

const advise = latestOnly(async () => {
  if (advice.hidden) return;
  const asked = JSON.stringify(request(advice));
  const isTypedYet =
    chosen.value.includes(":") || Object.entries(typedIn(device)).some(([name, text]) => name !== "source" && text);
  const reply = isTypedYet ? await call("backoff", request(advice)) : {};
  if (advice.hidden) return; // the device's fields may now carry another form's error
  if (asked === JSON.stringify(request(advice))) show(advice, reply, { also: device });
  else advise();
});

/**
 * Ask for something slow. An answer that is for a device or a form that has since changed is dropped.
 * @param {HTMLFormElement} form @param {string} action @param {() => Promise<import("./server.js").Reply>} more
 */
function work(form, action, more) {
  return once(find("button.main", form), async () => {
    const typed = () =>
      JSON.stringify([
        request(form),
        findAll("input, select", form).map((each) => /** @type {HTMLInputElement} */ (each).value),
      ]);
    const asked = typed();
    show(form, { html: "<p>Working it out.</p>" }, { also: device });
    const added = await more();
    const reply = added.error ? added : await call(action, { ...request(form), ...added });
    show(form, asked === typed() ? reply : { html: "<p>The form has changed meanwhile. Ask again.</p>" }, {
      also: device,
      focus: true,
    });
    if (reply.file && asked === typed())
      find(".links", form).append(button("Save the new plan as CSV", () => download(reply.file)));
  });
}

/** Upload the file that a field holds. @param {HTMLFormElement} form @returns {Promise<import("./server.js").Reply>} */
async function fileOf(form) {
  const [file] = /** @type {HTMLInputElement} */ (find("[type=file]", form)).files ?? [];
  const reply = file ? await upload(file) : {};
  return reply.error ? reply : { files: file ? [reply.key] : [] };
}

/** @param {Record<string, string>[]} rows */
function showCarriers(rows) {
  carriers = rowList("carriers", "carrier", CARRIER_COLUMNS, rows);
  find("#carriers").replaceChildren(carriers.node);
  drafts.keep("carriers", { rows });
}

async function loadPlan() {
  const uploaded = await fileOf(planner);
  const reply = uploaded.error ? uploaded : await call("read_plan", uploaded);
  if (showError(planner, { ...reply, field: "plan" })) showCarriers(reply.rows);
}

function showLoad() {
  const wanted = /** @type {HTMLInputElement} */ (find("#loads :checked")).value;
  for (const form of [advice, signal, planner]) form.hidden = form.id !== wanted;
  dispatchEvent(new Event("resize")); // the plot of the entries has another width
  advise();
}

function setUpLoads() {
  /** @type {HTMLInputElement[]} */
  const [ci, slider] = [find("[name=ci]", advice), find("#ci-slider")];
  const later = afterTyping(advise);
  ci.value = slider.value;
  advice.oninput = (event) => {
    if (event.target === slider) ci.value = slider.value;
    if (event.target === ci) slider.value = ci.value;
    later(event);
  };
  find("#loads").oninput = showLoad;
  signal.onsubmit = () => work(signal, "signal", () => fileOf(signal));
  planner.onsubmit = () => work(planner, "optimize", async () => ({ rows: carriers.read() }));
  for (const form of [signal, planner])
    form.addEventListener("input", () => find(".result", form).firstChild && show(form, {}));
  planner.addEventListener("input", () => drafts.keep("carriers", { rows: carriers.read() }));
  find("[name=plan]", planner).onchange = loadPlan;
  showCarriers(drafts.read("carriers").rows ?? [{}, {}, {}]);
  find("#searching button").onclick = () => call("end_search");
  onChange(() => {
    find("#searching").hidden = !state.search;
    Object.assign(find("#searching progress"), { value: state.search?.share ?? 0 });
    write(find("#searching span"), state.search?.stage);
  });
}

export function setUpLf() {
  const ofAnEntry = (/** @type {import("./entries.js").Entry} */ entry) => ({
    value: `entry:${entry.id}`,
    text: entry.name,
  });
  setUpEntries({
    use(entry) {
      choose(ofAnEntry(entry));
      source.focus();
    },
    changed(id, entry) {
      if (chosen.value === `entry:${id}`) choose(entry ? ofAnEntry(entry) : { value: "", text: "" });
    },
  });
  const adviseLater = afterTyping(advise);
  device.oninput = (event) => {
    if (event.target === source) return choose({ value: source.value, text: source.selectedOptions[0].text });
    clearAnswers(); // at once, or it would take away an answer that was asked for meanwhile
    adviseLater(event);
  };
  setUpLoads();
  showSources();
  return async () => {
    const listing = listEntries();
    if (chosen.value.startsWith("entry:")) advise(); // it may have been replaced meanwhile
    runs = ((await call("runs")).runs ?? []).filter((/** @type {Listed} */ each) => each.has_a_model);
    showSources();
    await listing;
  };
}
