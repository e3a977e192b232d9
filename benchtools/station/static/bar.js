// The bar that is always in view: the RF state, Stop, what is running, and the questions before RF.

import { element, find, joined, say, write } from "./dom.js";
import { call } from "./server.js";
import { onChange, state } from "./state.js";

const RF_WORDS = {
  on: "RF ON",
  off: "RF off",
  unchecked: "RF off (unchecked)",
  unknown: "RF MAY BE ON",
  lost: "No server: RF unknown",
};
const NOTICE_MS = 8000;
const QUIET_MS = 1000; // no scanner pauses for so long between two keys
const SCAN_END_MS = 300; // and no person reaches Start from a field so soon
const DOUBLE_PRESS_MS = 700; // nor reads a second question so soon
let noticeTimer = 0;
let agreedAtMs = -Infinity;
let typedAtMs = -Infinity;

/** Tell something that concerns no form. It goes away by itself. @param {string | null | undefined} text */
export function notice(text) {
  say(find("#notice"), text);
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => say(find("#notice"), ""), NOTICE_MS + 40 * (text?.length ?? 0));
}

/** Name a run by its DUT, serial, bench and time. @param {import("./state.js").About} about */
export function runInWords(about) {
  const part = joined([about.dut ?? "DUT not named", about.serial && `serial ${about.serial}`]);
  return `${part}: ${about.procedure} on ${about.bench}${state.simulated ? " (simulated)" : ""}, ${about.started}`;
}

/** @param {HTMLElement} list */
export function showSteps(list) {
  const steps = state.steps ?? [];
  const shown = JSON.stringify(steps);
  if (list.dataset.shown === shown) return;
  list.dataset.shown = shown;
  const items = steps.map((step) =>
    element(
      "li",
      { ariaCurrent: step.state === "going" ? "step" : null },
      `${step.name}: `,
      element("span", { className: step.state }, step.state),
    ),
  );
  list.replaceChildren(...items);
}

function showRf() {
  const isElsewhere = state.others.length > 0 && ["off", "unchecked"].includes(state.rf);
  const rf = isElsewhere ? "unknown" : state.rf;
  find("#rf").dataset.rf = rf;
  write(find("#rf"), RF_WORDS[rf]);
  document.title = `${RF_WORDS[rf]} - benchtools`;
  const doubted = state.unconfirmed.join(" and ");
  say(
    find("#doubt"),
    doubted && `RF MAY STILL BE ON at ${doubted}. SWITCH OFF AT THE FRONT PANEL. Stop tries to reach it again.`,
  );
  const others = state.others.map((each) =>
    joined([each.bench + (each.simulated ? " (simulated)" : ""), each.dut, each.serial && `serial ${each.serial}`]),
  );
  say(
    find("#elsewhere"),
    others.length ? `A run that was started elsewhere, such as in a terminal, is using ${others.join(" and ")}.` : "",
  );
}

/** @param {import("./state.js").State} before */
function showRun(before) {
  find("#going").hidden = !state.running;
  Object.assign(find("#going progress"), { max: state.planned || 1, value: state.done ?? 0 });
  const step = state.steps?.find((each) => each.state === "going")?.name;
  const doing = joined([step, state.stopping ? "stopping" : state.stage, state.unattended && "unattended"]);
  write(find("#going span"), state.about ? `${runInWords(state.about)}: ${doing}` : "");
  find("#question").hidden = !state.question;
  if (state.question && state.question !== before.question) {
    write(find("#asked"), state.is_prompt ? state.question : `${state.question} Go on?`);
    write(find("#agree span"), state.is_prompt ? "That is done" : "Yes, go on");
    find("#question").focus();
  }
  if (state.running && !before.running) notice("");
}

async function stop() {
  const reply = await call("stop");
  notice(reply.error ?? reply.message);
}

/** @param {boolean} agrees */
async function answer(agrees) {
  notice((await call("answer", { number: state.number, question: state.question, agrees })).error);
}

/**
 * A yes counts only if it stands alone. One that follows another is a double press, which would answer the next
 * question unread. One among typed characters comes from a scanner that can send function keys.
 * @param {Event} event
 */
async function agree({ timeStamp }) {
  const { number, question } = state;
  const isDouble = timeStamp < agreedAtMs + DOUBLE_PRESS_MS;
  agreedAtMs = timeStamp;
  await new Promise((resolve) => setTimeout(resolve, SCAN_END_MS / 3)); // for any characters that follow it
  if (number !== state.number || question !== state.question) return;
  if (isDouble || typedAtMs > timeStamp - SCAN_END_MS)
    notice("That yes came right after other keys, so it was not taken. Read the question, and answer again.");
  else await answer(true);
}

/**
 * A scanner types letters, spaces, Tab and Enter, so none of those may agree to high power. Enter never presses Yes,
 * and Space does only once the keys have been quiet for a while. Nor does a scan press Start.
 * @param {KeyboardEvent} event
 */
function onKey(event) {
  if (event.target === find("#agree")) {
    const isSoon = event.timeStamp < typedAtMs + QUIET_MS;
    if (event.key === "Enter" || (event.key === " " && isSoon)) event.preventDefault();
  }
  const isOnStart = event.target instanceof Element && event.target.matches("#measure button.main");
  if (isOnStart && ["Enter", " "].includes(event.key) && event.timeStamp < typedAtMs + SCAN_END_MS) {
    event.preventDefault();
    notice("That came as a scan does, so nothing was started. Scan into the field Serial, and then press Start.");
  }
  if (event.type !== "keydown") return;
  if (event.key.length === 1 && event.key !== " ") typedAtMs = event.timeStamp;
  if (event.key === "F8" && state.question && !event.repeat) agree(event);
  if (event.key === "Escape" && state.question) answer(false);
  else if (event.key === "Escape" && (state.running || ["unknown", "lost"].includes(state.rf))) stop();
}

export function setUpBar() {
  find("#stop").onclick = stop;
  find("#agree").onclick = agree;
  find("#refuse").onclick = () => answer(false);
  addEventListener("keydown", onKey, true);
  addEventListener("keyup", onKey, true);
  onChange((before) => {
    showRf();
    showRun(before);
  });
}
