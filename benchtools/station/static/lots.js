// What lies behind the station's lot: choosing one from the list, or beginning one with its settings and limits.

import { drafts, find, findAll, joined, latestOnly, once } from "./dom.js";
import { ProcedureForm } from "./procedure.js";
import { show, showError, typedIn } from "./replies.js";
import { call } from "./server.js";
import { state } from "./state.js";

/** @type {HTMLFormElement} */
const oldLot = find("#old-lot");
/** @type {HTMLFormElement} */
const newLot = find("#new-lot");
/** @type {HTMLSelectElement} */
const list = find("[name=lot]", oldLot);
/** @type {HTMLInputElement} */
const pattern = find("[name=pattern]", oldLot);
/** @type {HTMLInputElement[]} */
const names = findAll(":scope > .fields input", newLot);
const procedure = new ProcedureForm(newLot, find(".plan", newLot), {
  name: "new-lot",
  procedure: "tap",
  isForALot: true,
});
/** The lot that the pattern is of. One lot's pattern must not be given to another. @type {string | null} */
let patternFor = null;

const showSettings = latestOnly(async () => {
  const lot = list.value;
  const reply = lot ? await call("lot_settings", { lot }) : {};
  if (lot !== list.value) return; // a newer one follows
  show(oldLot, reply);
  if (patternFor === lot) return; // it has been typed meanwhile
  pattern.value = reply.pattern ?? "";
  patternFor = reply.error ? null : lot;
});

function lotChanged() {
  patternFor = null;
  pattern.value = "";
  return showSettings();
}

export async function openSetUp() {
  for (const each of /** @type {HTMLInputElement[]} */ (findAll("#set-up [name=operator]")))
    each.value = state.station?.operator ?? "";
  list.focus();
  const current = state.station?.lot;
  if (current && ![...list.options].some((each) => each.value === current.folder))
    list.append(new Option(current.name, current.folder));
  list.value = current?.folder ?? "";
  const settled = [procedure.fill(), lotChanged()];
  const reply = await call("lots");
  /** @type {{name: string, lot: string, dut: string, simulated: boolean}[]} */
  const lots = reply.lots ?? [];
  const options = lots.map(
    (each) => new Option(joined([each.lot, each.dut, each.simulated && "simulated"]), each.name),
  );
  const chosen = list.value; // the user may have chosen meanwhile
  list.replaceChildren(new Option(lots.length ? "Choose one" : "There is none yet", ""), ...options);
  list.value = chosen;
  await Promise.all(settled);
}

/** @param {() => void} done Called once the server has taken a lot. */
export function setUpLots(done) {
  list.oninput = lotChanged;
  pattern.oninput = () => {
    patternFor = list.value;
  };
  oldLot.onsubmit = () =>
    once(find("button.main", oldLot), async () => {
      const { lot, operator } = typedIn(oldLot);
      const reply = await call("choose_lot", {
        lot,
        operator,
        typed: patternFor === lot ? { pattern: pattern.value } : {},
      });
      if (showError(oldLot, reply, { focus: true })) done();
    });
  for (const each of names) each.value = drafts.read("lot-names")[each.name] ?? "";
  newLot.addEventListener("input", () =>
    drafts.keep("lot-names", Object.fromEntries(names.map((each) => [each.name, each.value]))),
  );
  newLot.onsubmit = () =>
    once(find("button.main", newLot), async () => {
      const { lot, dut, operator, pattern } = typedIn(newLot);
      if ((await procedure.send("new_lot", { lot, dut, operator, typed: { pattern } })).error) return;
      names[0].value = "";
      drafts.keep("lot-names", { dut, pattern });
      done();
    });
}
