// A barcode scanner is a keyboard. This sees that each scan reaches the serial's box whole, or is refused whole.

import { drafts } from "./dom.js";

const PAUSE_MS = 1000; // no scanner makes one
const BURST_GAP_MS = 60; // a person types more slowly
const SHORTEST_SCAN = 4;

/**
 * @typedef {object} Listener
 * @property {() => boolean} isListening Whether the operator's view is shown.
 * @property {() => boolean} isBusy Whether a test is going, or one has been asked for.
 * @property {() => void} begun A new serial has begun.
 * @property {(serial: string) => void} scanned
 * @property {(serial: string, cause: "busy" | "broken" | "elsewhere") => void} refused
 * @property {(serial: string) => void} astray It fell into a list in another view.
 */

/** @param {KeyboardEvent} event */
function isCharacter(event) {
  const isShortcut = event.metaKey || event.ctrlKey !== event.altKey; // both together are AltGr
  return event.key.length === 1 && !isShortcut;
}

/** @param {number[]} timesMs */
function gapsOf(timesMs) {
  return timesMs.slice(1).map((each, index) => each - timesMs[index]);
}

/** It goes by the median gap, since a busy computer holds single keys back. @param {number[]} timesMs Of its keys. */
function isAScan(timesMs) {
  const gapsMs = gapsOf(timesMs).sort((a, b) => a - b);
  return timesMs.length >= SHORTEST_SCAN && gapsMs[Math.floor(gapsMs.length / 2)] <= BURST_GAP_MS;
}

/** Give a function that takes what the box holds as one scan. @param {HTMLInputElement} box @param {Listener} listener */
function intoTheBox(box, listener) {
  let endedAtMs = -Infinity;
  let outsideAtMs = -Infinity;
  /** When the key was pressed whose character is on its way into the box. @type {number | null} */
  let keyAtMs = null;
  /** When each character in the box came. @type {number[]} */
  let timesMs = [];
  // A scan that a reload cut in two is refused whole.
  box.value = drafts.read("scan").text ?? "";
  if (box.value) box.dataset.spoilt = "broken";

  /** Say whether something stood in the box before a scanner added a whole serial to it. */
  function isJoined() {
    const pause = gapsOf(timesMs).findLastIndex((each) => each > PAUSE_MS);
    return pause >= 0 && isAScan(timesMs.slice(pause + 1));
  }

  function emptied() {
    timesMs = [];
    delete box.dataset.spoilt;
  }

  function end() {
    const serial = box.value.trim();
    const isBusy = box.dataset.spoilt === "busy" || listener.isBusy();
    const isBroken = "spoilt" in box.dataset || isJoined();
    box.value = "";
    emptied();
    drafts.keep("scan", {});
    if (serial && (isBusy || isBroken)) listener.refused(serial, isBusy ? "busy" : "broken");
    else if (serial) listener.scanned(serial);
  }

  box.addEventListener("beforeinput", () => {
    if (!box.value && !listener.isBusy()) listener.begun();
  });
  box.addEventListener("input", (event) => {
    drafts.keep("scan", { text: box.value });
    if (box.value.length <= 1) emptied();
    const atMs = keyAtMs ?? event.timeStamp;
    keyAtMs = null;
    if (!box.value) return;
    timesMs.push(atMs);
    if (atMs < outsideAtMs + PAUSE_MS / 2) box.dataset.spoilt = "broken";
    // A serial of which any part came during a test is for a part that cannot have been connected yet.
    if (listener.isBusy()) box.dataset.spoilt = "busy";
  });
  addEventListener("keydown", (event) => {
    if (!listener.isListening()) {
      if (isCharacter(event)) outsideAtMs = event.timeStamp;
      if (event.key === "Enter") outsideAtMs = -Infinity;
      return;
    }
    keyAtMs = event.timeStamp;
    const isEnd = event.key === "Enter" || (event.key === "Tab" && !event.shiftKey);
    if (isCharacter(event) && (event.key !== " " || box.value) && event.target !== box) {
      box.focus();
      box.setSelectionRange(box.value.length, box.value.length);
    } else if (isEnd && box.value) {
      event.preventDefault();
      endedAtMs = event.timeStamp;
      end();
    } else if (isEnd && event.timeStamp < endedAtMs + 4 * BURST_GAP_MS) {
      event.preventDefault(); // the second of a scanner's two endings
    }
  });
  return end;
}

/**
 * Out of the operator's view, a scan is taken back out of any field that is not meant for one.
 * @param {Listener} listener
 * @param {() => boolean} isForTheStation Whether a scan may have been meant for it.
 */
function elsewhere(listener, isForTheStation) {
  /** The last characters that came into one place without a pause, and what that held before them. */
  let burst = { text: "", timesMs: [-Infinity], target: /** @type {EventTarget | null} */ (null), value: "" };
  addEventListener("keydown", (event) => {
    if (listener.isListening() || ["Shift", "Control", "Alt", "AltGraph"].includes(event.key) || event.repeat) return;
    const { target } = event;
    const field = target instanceof HTMLInputElement || target instanceof HTMLSelectElement ? target : null;
    if (target !== burst.target || event.timeStamp > Math.max(...burst.timesMs) + PAUSE_MS / 2)
      burst = { text: "", timesMs: [], target, value: field?.value ?? "" };
    if (isCharacter(event)) {
      burst.text += event.key;
      burst.timesMs.push(event.timeStamp);
      return;
    }
    const { text, timesMs, value } = burst;
    burst.target = null;
    if (!(["Enter", "Tab"].includes(event.key) && isAScan(timesMs))) return;
    if (field instanceof HTMLInputElement && field.matches("#measure [name=serial]")) {
      event.preventDefault();
      field.select(); // so that the next scan replaces it
    } else if (field instanceof HTMLSelectElement || (isForTheStation() && !isMeant(field, text, event.key))) {
      event.preventDefault();
      if (field) field.value = value;
      field?.dispatchEvent(new Event("input", { bubbles: true }));
      if (isForTheStation()) listener.refused(text, "elsewhere");
      else listener.astray(text);
    }
  });
}

/**
 * A serial may be scanned into a search. An operator's badge or a lot's label may be scanned into an empty field of
 * the station, and end with Tab.
 * @param {HTMLInputElement | null} field @param {string} text @param {string} ending
 */
function isMeant(field, text, ending) {
  return field !== null && (!field.closest("#station") || (ending === "Tab" && field.value.length <= text.length));
}

/** Gives a function that ends a scan, as Enter does. @param {HTMLInputElement} box @param {Listener} listener @param {() => boolean} hasALot */
export function listenForScans(box, listener, hasALot) {
  elsewhere(listener, () => hasALot() || location.hash === "#station");
  return intoTheBox(box, listener);
}
