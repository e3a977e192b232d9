// Measure: start one run, watch it, and see its outcome.

import { notice, runInWords, showSteps } from "./bar.js";
import { liveCharts } from "./chart.js";
import { button, drafts, find, findAll, once, say, write } from "./dom.js";
import { ProcedureForm } from "./procedure.js";
import { reworded, showHtml, typedIn } from "./replies.js";
import { call, reportLink } from "./server.js";
import { onChange, state } from "./state.js";

/** @type {HTMLFormElement} */
const form = find("#measure form");
const run = find("#measure .run");
const procedure = new ProcedureForm(form, find("#measure .plan"), { name: "measure", procedure: "auto" });
const redraw = liveCharts("measure");
/** What another view has asked to be chosen when this one opens. @type {{bench?: string, procedure?: string}} */
let wanted = {};
/** The number of the run after which a key was changed. */
let editedAfter = -1;

/** @param {{bench?: string, procedure?: string}} choice */
export function chooseToMeasure(choice) {
  wanted = { ...wanted, ...choice };
}

/** @param {string} name */
export async function resume(name) {
  const reply = await call("resume", { name, unattended: Boolean(typedIn(form).unattended) });
  notice(reply.error);
  if (!reply.error) location.hash = "#measure";
}

function word() {
  if (state.running) return state.rf === "on" ? "RF ON" : "RUNNING";
  if (state.error) return state.run ? "STOPPED" : "NO TEST";
  return state.verdict ?? "DONE";
}

/** A result stays in view, but it must not pass for that of what the form now holds. */
function showIfEarlier() {
  const { dut, serial, bench, procedure: name } = typedIn(form);
  const about = state.about;
  const isOther =
    about &&
    (dut !== (about.dut ?? "") || serial !== (about.serial ?? "") || bench !== about.bench || name !== about.procedure);
  const isEarlier = !state.running && Boolean(isOther || editedAfter === state.number);
  find(".earlier-run", run).hidden = !isEarlier;
  run.classList.toggle("gone", isEarlier && !state.run && editedAfter === state.number); // a refusal of what was typed before
}

function showOutcome() {
  const outcome = find(".outcome", run);
  outcome.hidden = state.running;
  say(find(".error", outcome), state.error && reworded(state.error, findAll("[name]", form)));
  const { run: folder } = state;
  const links = folder ? [reportLink(`${folder}/report.html`, "Open the report")] : [];
  find(".links", outcome).replaceChildren(
    ...links,
    ...(folder && state.resumable ? [button("Resume", () => resume(folder))] : []),
  );
  showHtml(find(".result", run), state.result, form);
}

/** @param {import("./state.js").State} before */
function render(before) {
  find("button.main", form).ariaDisabled = state.running ? "true" : null;
  run.hidden = state.view !== "measure";
  procedure.plan.hidden = state.running && !run.hidden;
  if (run.hidden || !state.about) return;
  find(".word", run).dataset.verdict = word();
  write(find(".word", run), word());
  write(find(".about", run), runInWords(state.about));
  write(find(".reason", run), state.reason && reworded(state.reason, findAll("[name]", form)));
  write(find(".cue", run), state.running ? state.cue : "");
  showSteps(find(".steps", run));
  if (state.running === before.running && state.number === before.number && state.error === before.error) return;
  showOutcome();
  showIfEarlier();
  run.scrollIntoView({ block: "start" });
}

async function start() {
  const { dut, serial, unattended } = typedIn(form);
  if (!state.running) await procedure.send("start", { dut, serial, unattended: Boolean(unattended) });
}

async function save() {
  const { save_as: name, replaces } = typedIn(form);
  const reply = await procedure.send("save_procedure", { name, replaces: Boolean(replaces) });
  write(find("#saving .message"), reply.message);
  if (reply.error) return;
  procedure.forget(procedure.procedure.value);
  procedure.forget(name);
  await procedure.fill({ procedure: name });
}

export function setUpMeasure() {
  /** @type {HTMLInputElement[]} */
  const names = findAll("[name=dut], [name=serial]", form);
  for (const each of names) each.value = drafts.read("names")[each.name] ?? "";
  form.addEventListener("input", (event) => {
    drafts.keep("names", Object.fromEntries(names.map((each) => [each.name, each.value])));
    if (event.target instanceof Element && event.target.closest(".keys, .more-keys, select"))
      editedAfter = state.number;
    write(find("#saving .message"), "");
    showIfEarlier();
  });
  // Enter in a field must not turn RF on: a scanner ends a serial with it.
  form.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && event.target instanceof HTMLInputElement) event.preventDefault();
  });
  form.onsubmit = start;
  find("#save-procedure").onclick = () => once(find("#save-procedure"), save);
  onChange(render);
  return async () => {
    const choice = wanted;
    wanted = {};
    redraw();
    await procedure.fill(choice);
    showIfEarlier();
  };
}
