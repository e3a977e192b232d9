// Choosing a bench and a procedure, the form made from its schema, and the dry run.
"use strict";

// Gives the means to start what the form holds. `usual` names the first choices.
function procedureForm(view, form, plan, usual) {
  const { bench, procedure } = form.elements;
  const kept = JSON.parse(sessionStorage.getItem(view) ?? "{}"); // what was typed, by procedure; it outlives a reload
  let offered = {}, shownFor = null, stamp = null;

  // Only what the user changed is sent, so that every other key is as the file has it now.
  const changed = () => [...form.querySelectorAll(".key [name]")].filter((field) => field.value !== field.dataset.given);
  const typed = () => Object.fromEntries(changed().map((field) => [field.name, field.value]));
  const names = () => [...form.querySelectorAll(".pair [name]")];
  const request = () => ({ view, bench: bench.value, procedure: shownFor, stamp, typed: typed(), ...Object.fromEntries(names().map((f) => [f.name, f.value])) });

  function keep() {
    kept.keys = { ...kept.keys, [shownFor]: typed() };
    kept.chosen = Object.fromEntries([bench, procedure, ...names()].map((field) => [field.name, field.value]));
    sessionStorage.setItem(view, JSON.stringify(kept));
  }

  function keyRow({ key, text, hint, choices, default: usually }) {
    const value = kept.keys?.[shownFor]?.[key] ?? text;
    const options = [...new Set(["", ...choices, value])].map((choice) => new Option(choice || (usually && `(${usually})`), choice));
    const field = choices.length ? element("select", {}, ...options) : element("input", { placeholder: usually, autocomplete: "off", spellcheck: false });
    Object.assign(field, { name: key, value }).dataset.given = text;
    return element("label", { className: "key" }, element("span", {}, key), field, element("small", { title: hint }, hint));
  }

  const dryRun = latestOnly(async () => {
    for (const [list, select] of [["benches", bench], ["procedures", procedure]]) {
      $(`[data-about=${select.name}]`, form).textContent = offered[list].find((each) => each.name === select.value)?.about ?? "";
    }
    const name = procedure.value, file = await call("form", { procedure: name });
    if (file.error) return show(form, file);
    if (shownFor !== name || stamp !== file.stamp) {
      shownFor = name;
      stamp = file.stamp;
      $(".keys", form).replaceChildren(...file.fields.filter((field) => field.text).map(keyRow));
      $(".more-keys", form).replaceChildren(...file.fields.filter((field) => !field.text).map(keyRow));
    }
    keep();
    const asked = JSON.stringify(request()), reply = await call("dry_run", request());
    if (asked !== JSON.stringify(request()) || shownFor !== procedure.value) return; // a newer one follows
    show(form, reply);
    plan.innerHTML = reply.html ?? "";
    plan.ariaBusy = null;
  });

  async function fill() {
    const reply = await call("choices");
    if (!show(form, reply)) return;
    offered = { ...reply, procedures: reply.procedures.filter((each) => view !== "station" || each.may_judge) };
    for (const [list, select] of [["benches", bench], ["procedures", procedure]]) {
      const wanted = [select.value, kept.chosen?.[select.name], usual[select.name]];
      select.replaceChildren(...offered[list].map((each) => new Option(each.name + (each.is_simulated ? " (simulated)" : ""), each.name)));
      select.value = wanted.find((name) => offered[list].some((each) => each.name === name)) ?? offered[list][0]?.name;
    }
    await dryRun();
  }

  let timer;
  for (const field of names()) field.value = kept.chosen?.[field.name] ?? field.value;
  form.addEventListener("input", (event) => {
    if (shownFor) keep();
    plan.ariaBusy = "true"; // it is for what the form held before
    clearTimeout(timer);
    timer = setTimeout(dryRun, event.target.tagName === "SELECT" ? 0 : 400);
  });
  form.closest("section").addEventListener("opened", fill);
  addEventListener("focus", () => shownFor && !state.running && dryRun()); // the file may have been edited meanwhile

  async function start(more) {
    const reply = await call("start", { ...request(), ...more });
    if (reply.is_stale) await dryRun();
    return reply;
  }

  // What is started must be what is shown, so nothing starts while another procedure's keys are on their way.
  return { start, isReady: () => shownFor === procedure.value };
}
