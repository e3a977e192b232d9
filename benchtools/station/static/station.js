// Station: the operator's view. It sends the server a serial, and draws what the server says. It holds no setting.

import { notice, showSteps } from "./bar.js";
import { liveCharts } from "./chart.js";
import { find, findAll, joined, once, say, write } from "./dom.js";
import { openSetUp, setUpLots } from "./lots.js";
import { reworded, showHtml } from "./replies.js";
import { listenForScans } from "./scanner.js";
import { call, download } from "./server.js";
import { onChange, points, state } from "./state.js";
import { buzz, playTone, prepareSound } from "./tone.js";

/** @type {HTMLInputElement} */
const box = find("#serial");
/** @type {HTMLInputElement} */
const toneSwitch = find("#sound");
const view = find("#operator-view");
const redraw = liveCharts("station");
const CAUSES = {
  busy: "it came, in whole or in part, while a test was going. Connect the part, and scan it again.",
  broken: "it came in two pieces, so it may not be the part's. Scan it again.",
  elsewhere: "the station was not ready for it. Go back to testing, and scan it again.",
};

/**
 * What has happened in this tab since the server's run of that `number`: a serial is being typed, has been sent, or was
 * refused. The last verdict must not stand for it.
 * @type {{number: number, word: "READY" | "WAIT" | "NOT TAKEN", serial: string} | null}
 */
let since = null;

/** @param {string} text */
function refuse(text) {
  say(find("#refusal"), text);
  if (toneSwitch.checked) buzz();
}

function isOurs() {
  return state.view === "station";
}

/** @returns {[string, string]} The large word, and what stands under it. */
function verdict() {
  const about = isOurs() ? state.about : null;
  const part = about ? joined([about.serial, state.simulated && "simulated", about.started.slice(11)]) : "";
  if (state.running && about) return [state.rf === "on" ? "RF ON" : "TESTING", part];
  if (state.rf === "lost")
    return state.number < 0 ? ["WAIT", "Connecting."] : ["NO TEST", "The server does not answer."];
  if (since) return [since.word, since.serial];
  if (about) return [state.verdict ?? "NO TEST", part];
  return state.station?.lot ? ["READY", "Connect a part, and scan its serial."] : ["NO LOT", "Choose a lot with F4."];
}

function showVerdict() {
  const [word, under] = verdict();
  find("#verdict").dataset.verdict = word;
  write(find("#verdict strong"), word);
  write(find("#verdict span"), under);
  const isShown = isOurs() && (state.running || !since);
  const hasEnded = isShown && !state.running;
  write(find("#station .cue"), isShown && state.running ? state.cue : "");
  write(find("#reason"), hasEnded ? reworded(joined([state.error, state.reason], " "), []) : "");
  write(
    find("#next"),
    hasEnded ? (state.advice ?? "The part has no verdict. Put that right, and scan the part again.") : "",
  );
  const earlier = isShown ? (state.about?.earlier ?? []) : [];
  const tests = earlier.map(
    (each) => `${each.verdict}${each.status === "complete" ? "" : " (not finished)"} on ${each.started}`,
  );
  say(find("#earlier"), tests.length ? `This serial has been tested before: ${tests.join("; ")}.` : "");
  find("#station .steps").hidden = !isShown;
  showSteps(find("#station .steps"));
  for (const id of ["#show-certificate", "#get-pdf"]) find(id).hidden = !(hasEnded && state.run);
  return isShown;
}

/** @param {number | null | undefined} level */
function inItsUnit(level) {
  return typeof level === "number" ? `${level.toFixed(1)} ${state.unit}` : "-";
}

/**
 * While a test goes, the large readout is its latest reading, or the worst of its figure so far. Then it is the figure
 * that decided the verdict.
 * @returns {import("./state.js").Readout | null}
 */
function readout() {
  if (!state.running) return state.decided ?? null;
  const [last, chart] = [points.at(-1), state.figures?.[0]];
  const step = state.steps?.find((each) => each.state === "going")?.name;
  if (last && typeof state.limit === "number") {
    const value = (last.bound ? "< " : "") + inItsUnit(last.y);
    return {
      name: joined([step, "PIM now"], ": "),
      value,
      limit: inItsUnit(state.limit),
      is_over: last.y > state.limit,
    };
  }
  const [name, value] = chart?.worst
    ? [`Worst so far, ${chart.y_title}`, chart.worst.name.replace("worst: ", "")]
    : [`Now reading ${last?.name}`, last && inItsUnit(last.y)];
  return value ? { name: joined([step, name], ": "), value, limit: "", is_over: false } : null;
}

/** The peak and the plots are the last step's alone, so they do not stand beside a sequence's verdict. @param {boolean} isShown */
function showMeter(isShown) {
  const { limit, peak } = state;
  const [last, shown] = [points.at(-1), isShown ? readout() : null];
  const isOfOneTest = state.running || !state.steps?.length;
  find("#meter").hidden = !shown;
  find("#plots").style.visibility = isShown && isOfOneTest ? "" : "hidden"; // so that they keep their size
  write(find("#reading-name"), shown?.name);
  write(find("#reading"), shown?.value);
  write(find("#limit"), shown?.limit);
  write(find("#peak"), typeof limit === "number" && isOfOneTest ? inItsUnit(peak) : "");
  write(find("#left"), state.running && typeof state.left_s === "number" ? `${Math.ceil(state.left_s)} s` : "");
  find("#reading").toggleAttribute("data-over", Boolean(shown?.is_over));
  find("#peak").toggleAttribute("data-over", (peak ?? -Infinity) > (limit ?? Infinity));
  for (const cell of findAll("#meter > div")) cell.hidden = !find("output", cell).textContent;
  const isRecording = isShown && state.running && state.chart?.[0] === "time" && !state.cue?.startsWith("Stop");
  const overDb = isRecording && toneSwitch.checked && last ? last.y - (limit ?? last.y) : null;
  toneSwitch.dataset.hertz = String(playTone(overDb));
}

function showLot() {
  const { lot, operator, problem } = state.station ?? {};
  write(find("#lot-name"), lot ? `Lot ${lot.name}` : "No lot is chosen");
  const where = lot && `${lot.procedure} on ${lot.bench}${lot.simulated ? " (SIMULATED)" : ""}`;
  write(
    find("#lot-about"),
    lot
      ? joined(
          [
            lot.dut,
            where,
            ...lot.limits.slice(0, 2),
            lot.limits.length > 2 && "and more limits",
            operator && `operator ${operator}`,
          ],
          "  ·  ",
        )
      : problem,
  );
  write(find("#yield"), lot?.headline);
  showHtml(find("#station .parts"), lot?.parts);
  for (const id of ["#show-lot", "#get-lot-pdf"]) find(id).hidden = !lot;
}

function render() {
  showMeter(showVerdict());
  find("#deaf").hidden = document.hasFocus();
}

/** @param {string} serial */
async function scanned(serial) {
  prepareSound();
  const sent = { number: state.number, word: /** @type {const} */ ("WAIT"), serial };
  since = sent;
  render();
  const reply = await call("scan", { serial, lot: state.station?.lot?.folder ?? "" });
  if (!reply.error) return;
  if (since === sent) since = { ...sent, word: "NOT TAKEN" };
  refuse(reworded(reply.error, []));
  render();
}

/** @type {import("./scanner.js").Listener} */
const listener = {
  isListening: () => view.offsetParent !== null,
  isBusy: () => state.running || since?.word === "WAIT",
  scanned,
  begun() {
    since = { number: state.number, word: "READY", serial: "" };
    say(find("#refusal"), "");
    find("#shown").hidden = true;
    render();
    find("#station").scrollIntoView();
  },
  refused(serial, cause) {
    const text = `${serial} was NOT taken: ${CAUSES[cause]}`;
    if (cause === "elsewhere") notice(text);
    if (!listener.isBusy() && cause !== "busy") since = { number: state.number, word: "NOT TAKEN", serial };
    refuse(text);
    render();
  },
  astray: (serial) =>
    notice(`${serial} came as a scan does, so the list was left as it was. Scan into a field for it.`),
};

/** @param {string | null | undefined} name */
async function showWithin(name) {
  const asked = { number: state.number, since };
  const reply = await call("certificate", { name });
  if (asked.number !== state.number || asked.since !== since) return; // it would cover the next part's verdict
  notice(reply.error);
  showHtml(find("#shown .result"), reply.html);
  find("#shown").hidden = !reply.html;
  find("#shown").scrollIntoView();
}

/** @param {HTMLElement} pressed @param {string | null | undefined} name */
function getPdf(pressed, name) {
  return once(pressed, async () => {
    const reply = await call("pdf", { name });
    notice(reply.error);
    if (reply.file) download(reply.file);
  });
}

/** @param {boolean} isSettingUp */
function turnTo(isSettingUp) {
  if (isSettingUp && state.running && isOurs()) {
    notice("The lot cannot be changed while a part is being tested.");
    return;
  }
  view.hidden = isSettingUp;
  find("#set-up").hidden = !isSettingUp;
  if (isSettingUp) openSetUp();
  else box.focus();
  redraw();
}

/** @param {import("./state.js").State} before */
function onNews(before) {
  const hasAnotherLot = state.station?.lot?.folder !== before.station?.lot?.folder;
  if (since && (since.number !== state.number || state.rf === "lost" || hasAnotherLot)) since = null;
  if (box.value && state.running) box.dataset.spoilt = "busy";
  if (state.station !== before.station) showLot();
  if (state.running && !before.running) find("#shown").hidden = true;
  if (before.question && !state.question && listener.isListening()) box.focus();
  render();
}

export function setUpStation() {
  const endScan = listenForScans(box, listener, () => Boolean(state.station?.lot));
  /** @type {HTMLFormElement} */ (find("#station .scan")).onsubmit = endScan;
  find("#change-lot").onclick = () => turnTo(true);
  find("#back").onclick = () => turnTo(false);
  find("#show-certificate").onclick = () => showWithin(state.run);
  find("#show-lot").onclick = () => showWithin(state.station?.lot?.folder);
  find("#get-pdf").onclick = () => getPdf(find("#get-pdf"), state.run);
  find("#get-lot-pdf").onclick = () => getPdf(find("#get-lot-pdf"), state.station?.lot?.folder);
  find("#hide-shown").onclick = () => {
    find("#shown").hidden = true;
    box.focus();
  };
  setUpLots(() => {
    since = null;
    say(find("#refusal"), "");
    turnTo(false);
    render();
  });
  addEventListener("keydown", (event) => {
    if (find("#station").hidden || !["F2", "F4"].includes(event.key)) return;
    event.preventDefault();
    if (event.key === "F4") turnTo(!view.hidden);
    else if (!find("#get-pdf").hidden) find("#get-pdf").click();
  });
  addEventListener("focus", render);
  addEventListener("blur", render);
  onChange(onNews);
  showLot();
  render();
  return () => turnTo(false);
}
