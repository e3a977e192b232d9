// Measure: start one run, and show its outcome.
"use strict";

async function resume(name) {
  const reply = await call("resume", { name, unattended: $("#measure [name=unattended]").checked });
  if (reply.error) return say($("#notice"), reply.error);
  location.hash = "#measure";
}

{
  const form = $("#measure form"), outcome = $("#measure .outcome");
  const chosen = procedureForm("measure", form, $("#measure .plan"), { bench: "sim-twta", procedure: "auto" });
  liveChart("measure", $("#measure .live"));

  form.onsubmit = async () => {
    if (chosen.isReady()) show(form, await chosen.start({ unattended: form.elements.unattended.checked }));
  };

  listeners.push((_, before) => {
    $("button.main", form).disabled = state.running;
    $("#measure .plan").hidden = state.running;
    if (state.view !== "measure" || (state.running && before.running)) return;
    outcome.hidden = state.running;
    if (state.running) $("#measure > div").scrollIntoView({ block: "nearest" });
    show(outcome, { error: state.error, html: state.result, report: state.run && `${state.run}/report.html` });
    if (state.verdict) $(".links", outcome).prepend(element("strong", { className: state.verdict }, state.verdict));
    if (state.resumable) $(".links", outcome).append(element("button", { type: "button", onclick: () => resume(state.run) }, "Resume"));
  });
}
