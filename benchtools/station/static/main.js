// The page begins here. `state.js` holds what the server has said, `bar.js` is always in view, and each view has a module.
// Each `setUp` function gives what is to be done whenever its view opens.

import { notice, setUpBar } from "./bar.js";
import { setUpContact } from "./contact.js";
import { findAll } from "./dom.js";
import { setUpLf } from "./lf.js";
import { setUpMeasure } from "./measure.js";
import { showUnit } from "./replies.js";
import { setUpRuns } from "./runs.js";
import { connect } from "./state.js";
import { setUpStation } from "./station.js";

setUpBar();
/** @type {Record<string, () => unknown>} */
const views = {
  measure: setUpMeasure(),
  station: setUpStation(),
  runs: setUpRuns(),
  lf: setUpLf(),
  contact: setUpContact(),
};

async function openView() {
  const name = Object.keys(views).find((each) => `#${each}` === location.hash) ?? "measure";
  for (const section of findAll("main > section")) section.hidden = section.id !== name;
  for (const link of /** @type {HTMLAnchorElement[]} */ (findAll("nav a")))
    link.ariaCurrent = link.hash === `#${name}` ? "page" : null;
  notice("");
  delete document.body.dataset.opened;
  await views[name]();
  document.body.dataset.opened = name;
}

addEventListener("submit", (event) => event.preventDefault());
addEventListener("input", (event) => event.target instanceof HTMLInputElement && showUnit(event.target));
addEventListener("hashchange", openView);
openView();
connect();
