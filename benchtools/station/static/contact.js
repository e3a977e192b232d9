// First contact: write or correct a bench file from typed addresses, and try the bench with weak tones.

import { rowList } from "./controls.js";
import { drafts, find, findAll, once, write } from "./dom.js";
import { chooseToMeasure } from "./measure.js";
import { show, showUnit, typedIn } from "./replies.js";
import { call, known } from "./server.js";
import { onChange, state } from "./state.js";

/** @type {HTMLFormElement} */
const form = find("#bench-file");
/** @type {HTMLFormElement} */
const trial = find("#trial");
/** @type {HTMLSelectElement} */
const existing = find("[name=existing]", form);
const CONTROL_COLUMNS = [
  { key: "name", label: "Condition's name", hint: "temperature" },
  { key: "resource", label: "Address", size: "long" },
  { key: "driver", label: "Driver", options: [["", "by its identity"], ...known.drivers.map((each) => [each, each])] },
  { key: "min", label: "Lowest", hint: "-45 C", size: "short" },
  { key: "max", label: "Highest", hint: "90 C", size: "short" },
  { key: "tolerance", label: "Tolerance", hint: "1 C", size: "short" },
  { key: "soak", label: "Soak", hint: "10 min", size: "short" },
  { key: "channel", label: "Channel", hint: "1", size: "short" },
  { key: "frequency", label: "An LO's frequency", hint: "1.86 GHz" },
  { key: "loss", label: "An LO's loss", unit: "dB", size: "short" },
  { key: "paths", label: "A switch's paths", hint: "A = 1; B = 2" },
  { key: "calibration_due", label: "Calibration due", type: "date" },
];
let controls = rowList("controls", "control", CONTROL_COLUMNS, []);
/** The bench that is being corrected, and its file as it was read. Both are empty for a new bench. */
let edited = { name: "", stamp: "" };
/** What the file gave for each field, and how the field then read. @type {Record<string, [string, string]>} */
let given = {};

/** @param {import("./server.js").Reply} bench With the `typed` text of each field, and the rows of `controls`. */
function fill({ typed = {}, controls: rows = [] }) {
  for (const input of /** @type {HTMLInputElement[]} */ (findAll("[name]:not([name=existing])", form)).filter(
    (each) => !each.closest(".row"),
  )) {
    input.value = typed[input.name] ?? "";
    showUnit(input);
    const folded = input.closest("details");
    if (folded && input.value) folded.open = true;
  }
  controls = rowList("controls", "control", CONTROL_COLUMNS, rows);
  find("#controls").replaceChildren(controls.node);
  /** @type {HTMLDetailsElement} */ (find("#controls-part")).open = rows.length > 0;
  /** @type {HTMLElement} */ (find("[name=name]", form).closest(".field")).hidden = Boolean(edited.name);
  trial.hidden = !edited.name;
  write(find("h2", trial), `Try ${edited.name}`);
}

function keepDraft() {
  drafts.keep("contact", { typed: typedIn(form), controls: controls.read(), edited, given });
}

/** @param {string} name Empty for a new bench. */
async function load(name) {
  const reply = name ? await call("bench_form", { name }) : {};
  if (name !== existing.value) return {}; // another has been chosen meanwhile
  edited = reply.stamp ? { name, stamp: reply.stamp } : { name: "", stamp: "" };
  existing.value = edited.name;
  fill(reply);
  given = Object.fromEntries(
    Object.entries(typedIn(form)).map(([key, text]) => [key, [reply.typed?.[key] ?? "", text]]),
  );
  keepDraft();
  return reply;
}

async function listBenches() {
  const reply = await call("written_benches");
  const names = /** @type {string[]} */ (reply.names ?? []);
  existing.replaceChildren(new Option("A new one", ""), ...names.map((each) => new Option(`Correct ${each}`, each)));
  existing.value = names.includes(edited.name) ? edited.name : "";
}

async function submit() {
  const { name: newName, existing: _, ...all } = typedIn(form);
  const name = edited.name || newName;
  // A field that was not touched goes back as the file has it, and so stays as it is written there.
  const typed = Object.fromEntries(
    Object.entries(all).map(([key, text]) => [key, given[key]?.[1] === text ? given[key][0] : text]),
  );
  show(form, { html: "<p>Asking each instrument.</p>" });
  const focused = document.activeElement;
  form.inert = true; // what was typed meanwhile would be replaced by what is written
  const reply = await call("first_contact", { name, stamp: edited.stamp, typed, rows: controls.read() });
  if (!reply.error) {
    edited = { name, stamp: "" };
    await listBenches();
    await load(name);
    show(trial, {});
    chooseToMeasure({ bench: name });
  }
  form.inert = false;
  if (focused instanceof HTMLElement) focused.focus();
  if (show(form, reply, { focus: true })) find(".result", form).scrollIntoView({ block: "start" });
}

export function setUpContact() {
  const draft = drafts.read("contact");
  edited = draft.edited ?? edited;
  given = draft.given ?? {};
  fill(draft);
  form.oninput = async (event) => {
    if (event.target !== existing) return keepDraft();
    const { error } = await load(existing.value);
    show(form, { error });
    return show(trial, {});
  };
  form.onsubmit = () => once(find("button.main", form), submit);
  trial.onsubmit = async () =>
    show(
      trial,
      await call("check", { bench: edited.name, typed: { frequency: typedIn(trial).frequency || "1 GHz" } }),
      { focus: true },
    );
  find("#through").onclick = () => {
    chooseToMeasure({ bench: edited.name, procedure: "through" });
    location.hash = "#measure";
  };
  onChange((before) => {
    const isOurs = state.view === "contact" && state.about?.bench === edited.name;
    if (!isOurs || state.running || (!before.running && before.number === state.number)) return;
    show(trial, { error: state.error ?? undefined, html: state.result ?? undefined });
    trial.scrollIntoView({ block: "start" });
  });
  return listBenches;
}
