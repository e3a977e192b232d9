// A barcode scanner is a keyboard. This sees that each scan reaches the serial's box whole, or is refused whole.

const BURST_GAP_MS = 60; // a person types more slowly
const SHORTEST_SCAN = 4;

/**
 * @typedef {object} Listener
 * @property {() => boolean} isListening Whether the operator's view is shown.
 * @property {() => boolean} isBusy Whether a test is going, or one has been asked for.
 * @property {() => void} begun A new serial has begun.
 * @property {(serial: string) => void} scanned
 * @property {(serial: string, cause: "busy" | "elsewhere") => void} refused
 */

/** @param {KeyboardEvent} event */
function isCharacter(event) {
  const isShortcut = event.metaKey || event.ctrlKey !== event.altKey; // both together are AltGr
  return event.key.length === 1 && !isShortcut;
}

/** Give a function that takes what the box holds as one scan. @param {HTMLInputElement} box @param {Listener} listener */
function intoTheBox(box, listener) {
  let endedAtMs = -Infinity;

  function end() {
    const serial = box.value.trim();
    const isSpoilt = "spoilt" in box.dataset || listener.isBusy();
    box.value = "";
    delete box.dataset.spoilt;
    if (serial && isSpoilt) listener.refused(serial, "busy");
    else if (serial) listener.scanned(serial);
  }

  // A serial of which any part came during a test is for a part that cannot have been connected yet.
  box.addEventListener("beforeinput", () => {
    if (!box.value && !listener.isBusy()) listener.begun();
  });
  box.addEventListener("input", () => {
    if (!box.value) delete box.dataset.spoilt;
    else if (listener.isBusy()) box.dataset.spoilt = "";
  });
  addEventListener("keydown", (event) => {
    if (!listener.isListening()) return;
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
    if (event.key !== "Enter" || burst.text.length < SHORTEST_SCAN) return;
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
