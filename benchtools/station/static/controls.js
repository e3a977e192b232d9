// Native, labelled controls for the fields that the server describes. Each gives its element and a way to read it.

import { button, element, findAll } from "./dom.js";
import { showUnit, withUnit } from "./replies.js";

/**
 * @typedef {object} Field As `Field` in api/forms.py.
 * @property {string} key
 * @property {string} label
 * @property {string} group
 * @property {keyof typeof CONTROLS} control
 * @property {any} value
 * @property {string} default
 * @property {string} hint
 * @property {boolean} is_main
 * @property {[string, string, string][]} choices
 * @property {string[]} units
 * @property {string} unit
 *
 * @typedef {{node: HTMLElement, read: () => any}} Control
 * @typedef {{benches: string[], procedures: string[]}} Offered
 * @typedef {object} Column Of a list of rows.
 * @property {string} key
 * @property {string} label
 * @property {string} [unit]
 * @property {string} [hint]
 * @property {string} [size] A class of the field's width.
 * @property {string} [type] Of the input.
 * @property {string[][]} [options] Values with their labels, which make it a choice.
 */

/** @param {string} label @param {(Node | string)[]} parts @param {string} [size] */
function labelled(label, parts, size = "") {
  const name = element("span", { className: "name" }, label);
  return element(
    "div",
    { className: `field ${size}` },
    element("label", {}, name, element("span", { className: "control" }, ...parts)),
  );
}

/** @param {string} name @param {string} value @param {string} [placeholder] */
function textInput(name, value, placeholder = "") {
  return element("input", { type: "text", name, value, placeholder, autocomplete: "off", spellcheck: false });
}

/** A value that is not among the options is added to them, so that it is not lost. @param {string} name @param {string[][]} options @param {string} value */
function selectOf(name, options, value) {
  const all = options.some(([each]) => each === value) || !value ? options : [...options, [value, value]];
  const made = element("select", { name }, ...all.map(([each, text]) => new Option(text, each)));
  made.value = value || (all[0]?.[0] ?? "");
  return made;
}

/** Split "2.4 GHz" if its unit is one of these. @param {string} text @param {string[]} units @returns {[string, string | undefined]} */
function split(text, units) {
  const [, number, unit] = text.match(/^([-+\d.,e\s]*\d)\s*([a-z]+)$/i) ?? [];
  const found = units.find((each) => each.toLowerCase() === unit?.toLowerCase());
  return found ? [number, found] : [text, undefined];
}

/**
 * A number with its unit, which is a choice if there are several.
 * @param {string} name @param {string} label @param {string} text @param {Pick<Field, "units" | "unit" | "default">} about
 */
function quantity(name, label, text, about) {
  const [number, unit] = split(text, about.units);
  const [usual, usualUnit] = split(about.default, about.units);
  const input = textInput(name, number, text && unit !== usualUnit ? about.default : usual);
  input.dataset.unit = about.unit;
  const options = about.units.map((each) => [each, each]);
  const beside =
    options.length > 1 ? selectOf("", options, unit ?? usualUnit ?? about.unit) : element("span", {}, about.unit);
  beside.classList.add("unit");
  if (options.length > 1) {
    beside.removeAttribute("name");
    beside.ariaLabel = `Unit of ${label}`;
  }
  const node = labelled(label, [input, beside], number.length > 6 && options.length > 1 ? "long" : "");
  showUnit(input);
  return { node, input, read: () => withUnit(input) };
}

/** A comma between two digits marks decimals. @param {string} text */
function listed(text) {
  return text
    .split(/;|(?<!\d),|,(?!\d)/)
    .map((each) => each.trim())
    .filter(Boolean);
}

/** One frequency or several, or a range. @param {Field} field @param {any} value @returns {Control} */
function frequencies(field, value) {
  const range = Array.isArray(value) ? null : value;
  /** @type {[string, string | undefined][]} */
  const items = (range ? [] : value).map((/** @type {string} */ each) => split(each, field.units));
  const isOneUnit = items.length > 0 && items.every(([, unit]) => unit && unit === items[0][1]);
  const text = isOneUnit
    ? `${items.map(([number]) => number).join(", ")} ${items[0][1]}`
    : range
      ? ""
      : value.join(", ");
  const list = quantity(field.key, field.label, text, field);
  const readList = () => {
    const unit = list.read().match(/[a-z]+$/i)?.[0] ?? "";
    return listed(list.read()).map((each) => (/[\d.]$/.test(each) ? `${each} ${unit}` : each));
  };
  if (field.key !== "frequency" && !range) return { node: list.node, read: readList };

  const plain = { ...field, default: "" };
  const kinds = [
    ["", "One, or a list"],
    ["points", "A range, by points"],
    ["log", "A range, logarithmic"],
    ["step", "A range, by step"],
  ];
  const kind = selectOf(
    `${field.key}:kind`,
    kinds,
    range ? ("step" in range ? "step" : range.log === "true" ? "log" : "points") : "",
  );
  const [start, stop, step] = ["Start", "Stop", "Step"].map((label) => {
    const key = label.toLowerCase();
    return quantity(
      `${field.key}.${key}`,
      label,
      range?.[key] ?? "",
      key === "step" ? { ...plain, unit: "MHz" } : plain,
    );
  });
  const count = textInput(`${field.key}.points`, range?.points ?? "");
  const parts = {
    list: list.node,
    start: start.node,
    stop: stop.node,
    step: step.node,
    count: labelled("Points", [count], "short"),
  };
  const showKind = () => {
    parts.list.hidden = Boolean(kind.value);
    parts.start.hidden = parts.stop.hidden = !kind.value;
    parts.step.hidden = kind.value !== "step";
    parts.count.hidden = !kind.value || kind.value === "step";
  };
  kind.addEventListener("input", showKind);
  showKind();
  const all = element("div", { className: "fields" }, labelled("Measure at", [kind]), ...Object.values(parts));
  const read = () => {
    const ends = { start: start.read(), stop: stop.read() };
    if (kind.value === "step") return { ...ends, step: step.read() };
    return kind.value
      ? { ...ends, points: count.value.trim(), ...(kind.value === "log" && { log: "true" }) }
      : readList();
  };
  return { node: group(field.label, all), read };
}

/** @param {string} legend @param {(Node | string)[]} children */
export function group(legend, ...children) {
  return element("fieldset", { className: "field whole" }, element("legend", {}, legend), ...children);
}

/** @param {Field} field @param {string[]} value @returns {Control} */
function ticks(field, value) {
  const boxes = field.choices.map(([each]) =>
    element("input", { type: "checkbox", name: field.key, value: each, checked: value.includes(each) }),
  );
  const labels = boxes.map((box, index) => element("label", { className: "tick" }, box, field.choices[index][1]));
  return {
    node: group(field.label, ...labels),
    read: () => boxes.filter((each) => each.checked).map((each) => each.value),
  };
}

/**
 * Rows that can be added and removed. Each input is named by the list, the row's number and its column.
 * @param {string} name
 * @param {string} what One row, in words.
 * @param {Column[]} columns
 * @param {Record<string, string>[]} given What no column shows is kept with its row.
 * @param {(row: HTMLElement, values: Record<string, string>) => void} [dress]
 */
export function rowList(name, what, columns, given, dress) {
  /** @type {{node: HTMLElement, kept: Record<string, string>, inputs: (HTMLInputElement | HTMLSelectElement)[]}[]} */
  let rows = [];
  const list = element("div");
  const adder = button(`Add a ${what}`, () => {
    add({}).inputs[0].focus();
    changed();
  });

  function renumber() {
    rows.forEach((row, number) => {
      row.node.ariaLabel = `${what} ${number + 1}`;
      for (const [index, input] of row.inputs.entries()) input.name = `${name}.${number}.${columns[index].key}`;
    });
  }

  function changed() {
    renumber();
    list.dispatchEvent(new Event("input", { bubbles: true }));
  }

  /** @param {Record<string, string>} kept */
  function add(kept) {
    const inputs = columns.map((column) => {
      const text = kept[column.key] ?? "";
      if (column.options) return selectOf("", column.options, text);
      return Object.assign(textInput("", text, column.hint), { type: column.type ?? "text" });
    });
    const fields = columns.map((column, index) => {
      const unit = column.unit === undefined ? [] : [element("span", { className: "unit" }, column.unit)];
      return labelled(column.label, [inputs[index], ...unit], column.size);
    });
    const remove = button("Remove", () => {
      rows = rows.filter((each) => each !== row);
      row.node.remove();
      adder.focus();
      changed();
    });
    const row = { node: element("div", { className: "fields row", role: "group" }, ...fields, remove), kept, inputs };
    rows.push(row);
    list.append(row.node);
    dress?.(row.node, kept);
    for (const input of inputs) if (input instanceof HTMLInputElement) showUnit(input);
    return row;
  }

  given.forEach(add);
  renumber();
  const read = () =>
    rows.map((row) => ({
      ...row.kept,
      ...Object.fromEntries(columns.map((each, index) => [each.key, row.inputs[index].value.trim()])),
    }));
  return { node: element("div", {}, list, adder), read };
}

/** @param {Field} field @param {string} what @param {Column[]} columns @param {any} value @param {Parameters<typeof rowList>[4]} [dress] */
function rowsOf(field, what, columns, value, dress) {
  const list = rowList(field.key, what, columns, value, dress);
  return { node: group(field.label, list.node), read: list.read };
}

/** @param {Field} field @param {any} value @returns {Control} */
function limits(field, value) {
  const columns = [
    { key: "figure", label: "Figure", options: field.choices },
    { key: "min", label: "Minimum", unit: "", size: "short" },
    { key: "max", label: "Maximum", unit: "", size: "short" },
    { key: "band", label: "Only in the band", hint: "1.8-2.2 GHz" },
    { key: "when", label: "Only at", hint: "temperature = 25 C" },
  ];
  return rowsOf(field, "limit", columns, value, (row) => {
    const [figure] = /** @type {HTMLSelectElement[]} */ (findAll("select", row));
    const showUnits = () => {
      for (const each of findAll(".unit", row))
        each.textContent = field.choices.find(([key]) => key === figure.value)?.[2] ?? "";
    };
    figure.addEventListener("input", showUnits);
    showUnits();
  });
}

/** @param {Field} field @param {any} value @param {Offered} offered @returns {Control} */
function steps(field, value, offered) {
  const columns = [
    { key: "name", label: "Name" },
    { key: "procedure", label: "Procedure", options: offered.procedures.map((each) => [each, each]) },
    { key: "bench", label: "Bench", options: [["", "the run's own"], ...offered.benches.map((each) => [each, each])] },
    { key: "prompt", label: "The operator is first told" },
  ];
  return rowsOf(field, "step", columns, value, (row, kept) => {
    if (kept.changes) row.append(element("small", {}, `With ${kept.changes}.`));
  });
}

/** @type {Record<string, (field: Field, value: any, offered: Offered) => Control>} */
const CONTROLS = {
  text(field, value) {
    const input = textInput(field.key, value, field.default);
    return { node: labelled(field.label, [input]), read: () => input.value.trim() };
  },
  list(field, value) {
    const input = textInput(field.key, value.join(", "));
    return { node: labelled(field.label, [input]), read: () => listed(input.value) };
  },
  choice(field, value) {
    const usual = field.choices.find(([each]) => each === field.default)?.[1];
    const select = selectOf(field.key, [["", usual ? `(${usual})` : ""], ...field.choices], value);
    return { node: labelled(field.label, [select]), read: () => select.value };
  },
  quantity: (field, value) => quantity(field.key, field.label, value, field),
  conditions(field, value) {
    const columns = [
      { key: "name", label: "Name", hint: "temperature", size: "short" },
      { key: "values", label: "Values", hint: "-40 C, 25 C, 85 C" },
    ];
    return rowsOf(field, "condition", columns, value);
  },
  frequencies,
  ticks,
  limits,
  steps,
};

/** @param {Field} field @param {any} value @param {Offered} offered @returns {Control} */
export function controlFor(field, value, offered) {
  const control = CONTROLS[field.control](field, value, offered);
  if (field.hint) {
    control.node.classList.add("hinted");
    control.node.append(element("small", { title: field.hint }, field.hint));
  }
  return control;
}
