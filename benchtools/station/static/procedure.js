// Choosing a bench and a procedure, the form that is made from its keys, and its dry run.

import { controlFor, group } from "./controls.js";
import { afterTyping, drafts, element, find, latestOnly, write } from "./dom.js";
import { showError, showHtml } from "./replies.js";
import { call } from "./server.js";
import { state } from "./state.js";

/** @typedef {{name: string, about: string, is_simulated: boolean, may_judge: boolean}} OfferedFile */
/** @typedef {import("./controls.js").Field} Field */

const NOT_SHOWN_YET = "The procedure's form was not there yet. Look it over, and press the button again.";

/** Lay fields out in their groups. @param {HTMLElement} place @param {{field: Field, node: HTMLElement}[]} controls */
function layOut(place, controls) {
  /** @type {Map<string, HTMLElement>} */
  const groups = new Map();
  const all = element("div", { className: "fields" });
  for (const { field, node } of controls) {
    if (field.group && !groups.has(field.group)) {
      const inner = element("div", { className: "fields" });
      groups.set(field.group, inner);
      all.append(group(field.group, inner));
    }
    (groups.get(field.group) ?? all).append(node);
  }
  place.replaceChildren(all);
}

export class ProcedureForm {
  /** @type {{field: Field, node: HTMLElement, read: () => any, given: string}[]} */
  #controls = [];
  /** @type {{benches: OfferedFile[], procedures: OfferedFile[]}} */
  #offered = { benches: [], procedures: [] };
  #shownFor = "";
  #stamp = "";
  /** A button's refusal stands until something is typed, though a dry run that was on its way finds no fault. */
  #isRefused = false;
  #refresh = latestOnly(() => this.#dryRun());

  /**
   * @param {HTMLFormElement} form
   * @param {HTMLElement} plan Where the dry run is shown.
   * @param {{name: string, procedure: string, isForALot?: boolean}} usual `procedure` is the first choice.
   */
  constructor(form, plan, usual) {
    this.form = form;
    this.plan = plan;
    this.usual = usual;
    /** @type {HTMLSelectElement} */
    this.bench = find("[name=bench]", form);
    /** @type {HTMLSelectElement} */
    this.procedure = find("[name=procedure]", form);
    /** @type {{bench?: string, procedure?: string, keys?: Record<string, Record<string, unknown>>}} */
    this.draft = drafts.read(usual.name);
    const later = afterTyping(this.#refresh);
    form.addEventListener("input", (event) => {
      this.#isRefused = false;
      if (
        !(event.target instanceof Element && event.target.closest(".keys, .more-keys, [name=bench], [name=procedure]"))
      )
        return;
      this.#keepDraft();
      plan.ariaBusy = "true"; // it is for what the form held before
      later(event);
    });
    addEventListener("focus", () => {
      if (!this.#shownFor || !form.offsetParent || state.running) return;
      this.#isRefused = false;
      this.#refresh(); // the file may have been edited meanwhile
    });
  }

  /** Only what the user changed is sent, so that every other key is as the file has it now. */
  #changed() {
    const changed = this.#controls.filter((each) => JSON.stringify(each.read()) !== each.given);
    return Object.fromEntries(changed.map((each) => [each.field.key, each.read()]));
  }

  #keepDraft() {
    const keys = this.#shownFor ? { ...this.draft.keys, [this.#shownFor]: this.#changed() } : this.draft.keys;
    this.draft = { bench: this.bench.value, procedure: this.procedure.value, keys };
    drafts.keep(this.usual.name, this.draft);
  }

  request() {
    return { bench: this.bench.value, procedure: this.#shownFor, stamp: this.#stamp, keys: this.#changed() };
  }

  /** @param {Field[]} fields */
  #build(fields) {
    const typed = this.draft.keys?.[this.#shownFor] ?? {};
    const names = {
      benches: this.#offered.benches.map((each) => each.name),
      procedures: this.#offered.procedures.map((each) => each.name),
    };
    this.#controls = fields.map((field) => {
      const asInTheFile = controlFor(field, field.value, names);
      const shown = field.key in typed ? controlFor(field, typed[field.key], names) : asInTheFile;
      return { field, ...shown, given: JSON.stringify(asInTheFile.read()) };
    });
    const isMain = (/** @type {{field: Field}} */ each) => each.field.is_main || each.field.key in typed;
    layOut(find(".keys", this.form), this.#controls.filter(isMain));
    layOut(
      find(".more-keys", this.form),
      this.#controls.filter((each) => !isMain(each)),
    );
  }

  async #dryRun() {
    write(
      find("[data-about=bench]", this.form),
      this.#offered.benches.find((each) => each.name === this.bench.value)?.about,
    );
    write(
      find("[data-about=procedure]", this.form),
      this.#offered.procedures.find((each) => each.name === this.procedure.value)?.about,
    );
    const name = this.procedure.value;
    const file = await call("form", { procedure: name });
    if (file.error) {
      showError(this.form, file);
      return;
    }
    if (this.#shownFor !== name || this.#stamp !== file.stamp) {
      this.#shownFor = name;
      this.#stamp = file.stamp;
      this.#build(file.fields);
    }
    const asked = JSON.stringify(this.request());
    const reply = await call("dry_run", { ...this.request(), lot: this.usual.isForALot ? "new" : "" });
    if (asked !== JSON.stringify(this.request()) || name !== this.procedure.value) return; // a newer one follows
    if (!this.#isRefused) showError(this.form, reply);
    showHtml(
      this.plan,
      reply.html ?? "<p class='headline'>There is no plan until the marked field is put right.</p>",
      this.form,
    );
  }

  /** List the files again. The first choice of a bench is the user's own, if there is just one. @param {{bench?: string, procedure?: string}} [wanted] */
  async fill(wanted = {}) {
    this.plan.ariaBusy = "true";
    this.#isRefused = false;
    const reply = await call("choices");
    if (!showError(this.form, reply)) return;
    this.#offered = { benches: reply.benches, procedures: reply.procedures };
    const own = this.#offered.benches.filter((each) => !each.is_simulated);
    const bench = own.length === 1 ? own[0].name : this.usual.isForALot ? "sim-pim-line" : "sim-twta";
    const procedures = this.#offered.procedures.filter((each) => !this.usual.isForALot || each.may_judge);
    offer(this.bench, this.#offered.benches, [wanted.bench, this.bench.value, this.draft.bench, bench]);
    offer(this.procedure, procedures, [
      wanted.procedure,
      this.procedure.value,
      this.draft.procedure,
      this.usual.procedure,
    ]);
    this.#keepDraft();
    await this.#refresh();
  }

  /** Forget what was changed in a procedure's form, now that a file holds it. @param {string} name */
  forget(name) {
    delete this.draft.keys?.[name];
    if (name === this.#shownFor) this.#shownFor = "";
  }

  /**
   * Send the form with an action. What is sent must be what is shown, so nothing is while other keys are on their way.
   * @param {string} action
   * @param {object} more
   */
  async send(action, more) {
    const isShown = this.#shownFor === this.procedure.value;
    /** @type {import("./server.js").Reply} */
    const reply = isShown ? await call(action, { ...this.request(), ...more }) : { error: NOT_SHOWN_YET };
    if (reply.is_stale) await this.#refresh();
    this.#isRefused = !showError(this.form, reply, { focus: true });
    return reply;
  }
}

/** @param {HTMLSelectElement} select @param {OfferedFile[]} files @param {(string | undefined)[]} wanted The first of these that is there is chosen. */
function offer(select, files, wanted) {
  select.replaceChildren(
    ...files.map((each) => new Option(each.name + (each.is_simulated ? " (simulated)" : ""), each.name)),
  );
  select.value = wanted.find((name) => files.some((each) => each.name === name)) ?? files[0]?.name ?? "";
}
