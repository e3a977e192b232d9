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
 */

/** @param {KeyboardEvent} event */
function isCharacter(event) {
  const isShortcut = event.metaKey || event.ctrlKey !== event.altKey; // both together are AltGr
  return event.key.length === 1 && !isShortcut;
}

/** Give a function that takes what the box holds as one scan. @param {HTMLInputElement} box @param {Listener} listener */
function intoTheBox(box, listener) {
  let endedAtMs = -Infinity;
  let outsideAtMs = -Infinity;
  /** When each character in the box came. @type {number[]} */
  let timesMs = [];
  // A scan that a reload cut in two is refused whole.
  box.value = drafts.read("scan").text ?? "";
  if (box.value) box.dataset.spoilt = "broken";

  /** Say whether something stood in the box before a scanner added a whole serial to it. */
  function isJoined() {
    const gapsMs = timesMs.slice(1).map((each, index) => each - timesMs[index]);
    const pause = gapsMs.findLastIndex((each) => each > BURST_GAP_MS);
    return pause >= 0 && gapsMs[pause] > PAUSE_MS && gapsMs.length - pause >= SHORTEST_SCAN;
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
    if (!box.value) return;
    timesMs.push(event.timeStamp);
    if (event.timeStamp < outsideAtMs + PAUSE_MS / 2) box.dataset.spoilt = "broken";
    // A serial of which any part came during a test is for a part that cannot have been connected yet.
    if (listener.isBusy()) box.dataset.spoilt = "busy";
  });
  addEventListener("keydown", (event) => {
    if (!listener.isListening()) {
      if (isCharacter(event)) outsideAtMs = event.timeStamp;
      if (event.key === "Enter") outsideAtMs = -Infinity;
      return;
    }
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

/** Out of the operator's view, a scan is taken back out of whatever field it fell into. @param {Listener} listener @param {() => boolean} matters */
function elsewhere(listener, matters) {
  /** @type {{text: string, atMs: number, field: HTMLInputElement | HTMLSelectElement | null, value: string}} */
  let burst = { text: "", atMs: -Infinity, field: null, value: "" };
  addEventListener("keydown", (event) => {
    if (listener.isListening() || !matters() || event.key === "Shift" || event.repeat) return;
    if (event.timeStamp > burst.atMs + BURST_GAP_MS) {
      const field =
        event.target instanceof HTMLInputElement || event.target instanceof HTMLSelectElement ? event.target : null;
      burst = { text: "", atMs: 0, field, value: field?.value ?? "" };
    }
    burst.atMs = event.timeStamp;
    if (isCharacter(event)) burst.text += event.key;
    // An operator's badge or a lot's label may be scanned into an empty field, and end with Tab.
    const hasJoined = burst.field instanceof HTMLInputElement && burst.field.value.length > burst.text.length;
    const isEnd = event.key === "Enter" || (event.key === "Tab" && hasJoined);
    if (!isEnd || burst.text.length < SHORTEST_SCAN) return;
    const isMeant = burst.field && !burst.field.closest("#station"); // a serial is scanned into Measure, or into a search
    if (!isMeant) {
      event.preventDefault();
      if (burst.field) {
        burst.field.value = burst.value;
        burst.field.dispatchEvent(new Event("input", { bubbles: true }));
      }
      listener.refused(burst.text, "elsewhere");
    }
    burst.atMs = -Infinity;
  });
}

/** Gives a function that ends a scan, as Enter does. @param {HTMLInputElement} box @param {Listener} listener @param {() => boolean} hasALot */
export function listenForScans(box, listener, hasALot) {
  elsewhere(listener, () => hasALot() || location.hash === "#station");
  return intoTheBox(box, listener);
}
