"use strict";

function shown(value, digits = 5) {
  if (typeof value !== "number") return String(value);
  if (!Number.isFinite(value)) return "undefined";
  const rounded = Number(value.toPrecision(digits));
  const isExtreme = Math.abs(rounded) >= 1e7 || (rounded !== 0 && Math.abs(rounded) < 1e-4);
  return isExtreme ? rounded.toExponential() : String(rounded);
}

// Between a variable's values and its slider's positions. A slider with no steps runs from 0 to 100.
function sliderScale({ low, high, log, step, values }) {
  if (values) {
    const nearest = (x) => values.reduce((a, b) => (Math.abs(b - x) < Math.abs(a - x) ? b : a));
    return { value: (at) => values[at], position: (x) => values.indexOf(nearest(x)) };
  }
  const [to, from] = log ? [Math.log, Math.exp] : [Number, Number];
  const span = to(high) - to(low);
  const tidied = (x, unit) => Number((Math.round(x / unit) * unit).toPrecision(14));
  function value(at) {
    if (step) return Number((low + at * step).toPrecision(14));
    const x = from(to(low) + (at / 100) * span);
    const unit = 10 ** Math.floor(Math.log10((span * (log ? x : 1)) / 1000));
    return at <= 0 ? low : at >= 100 ? high : Math.min(Math.max(tidied(x, unit), low), high);
  }
  const position = (x) => (step ? Math.round((x - low) / step) : (100 * (to(x) - to(low))) / span);
  return { value, position };
}

// Ties a row's inputs to the `given` values, and returns what shows a design in them.
function setUpControl(row, control, given, changed) {
  const [menu, slider, box] = ["select", "[type=range]", "[type=number]"].map((kind) =>
    row.querySelector(kind),
  );
  const scale = menu ? null : sliderScale(control);
  function set(value) {
    given.set(control.name, value);
    changed();
  }
  menu?.addEventListener("change", () => set(control.choices[menu.selectedIndex]));
  slider?.addEventListener("input", () => set(scale.value(slider.valueAsNumber)));
  box?.addEventListener("change", () => {
    const typed = Number.isFinite(box.valueAsNumber) ? box.valueAsNumber : given.get(control.name);
    const inside = Math.min(Math.max(typed, control.low), control.high);
    set(control.step || control.values ? scale.value(scale.position(inside)) : inside);
  });
  return (design) => {
    const value = given.get(control.name);
    for (const input of [menu, slider, box].filter(Boolean)) {
      input.disabled = design.inactive.includes(control.name);
    }
    if (menu) return (menu.selectedIndex = control.choices.indexOf(value));
    if (scale.value(slider.valueAsNumber) !== value) slider.value = scale.position(value);
    box.value = shown(value, 7);
    slider.setAttribute("aria-valuetext", box.value);
  };
}

function verdictOn([value, low, high], { min, max }) {
  const holds = (x) => (min === null || x >= min) && (max === null || x <= max);
  if (holds(low) && holds(high)) return ["met", "meets its limit"];
  if (holds(value)) return ["unsure", "may break its limit"];
  const mayHold = (min === null || high >= min) && (max === null || low <= max);
  return ["broken", mayHold ? "probably breaks its limit" : "breaks its limit"];
}

// Returns the verdict on its limits, if it has any.
function showOutput(row, gauge, ends, atStart) {
  const [value, low, high] = ends;
  const find = (selector) => row.querySelector(selector);
  row.dataset.ends = ends.join(" ");
  find(".predicted").textContent = shown(value);
  const sure = gauge.is_exact ? "exact" : "as evaluated";
  find(".interval").textContent = low === high ? sure : `95%: ${shown(low)} to ${shown(high)}`;

  const all = [...gauge.span, ...ends, atStart].filter(Number.isFinite);
  const [first, last] = [Math.min(...all), Math.max(...all)];
  const percent = (x) => (last > first ? 3 + (94 * (x - first)) / (last - first) : 50);
  function place(selector, left, right) {
    const { style } = find(selector);
    style.display = Number.isFinite(left) ? "" : "none";
    style.left = `${left}%`;
    if (right !== undefined) style.width = `${right - left}%`;
  }
  place(".band", percent(low), percent(high));
  place(".start", percent(atStart));
  place(".now", percent(value));
  place(".below", gauge.min === null ? NaN : 0, percent(gauge.min));
  place(".above", gauge.max === null ? NaN : percent(gauge.max), 100);
  find(".first").textContent = shown(first, 4);
  find(".last").textContent = shown(last, 4);
  if (gauge.min === null && gauge.max === null) return null;
  const [state, words] = verdictOn(ends, gauge);
  row.dataset.state = state;
  find(".verdict").textContent = words;
  return state === "met" ? null : `${gauge.name} ${words}`;
}

function showCurve(plot, axes, x, [middle, low, high], atStart) {
  const line = (y, style) => ({ x, y, mode: "lines", line: style, hoverinfo: "skip" });
  const traces = [
    line(low, { width: 0 }),
    { ...line(high, { width: 0 }), fill: "tonexty", fillcolor: "rgba(0,114,178,0.2)" },
    line(atStart, { color: "#7a8491", width: 1.5, dash: "6px,4px" }),
    { ...line(middle, { color: "#0072b2", width: 2.2 }), hoverinfo: "x+y" },
  ];
  const margin = { l: 54, r: 10, t: 10, b: 44 };
  const layout = { ...structuredClone(axes), font: FONT, margin, showlegend: false, dragmode: false };
  return Plotly.react(plot, traces, layout, { responsive: true, displayModeBar: false });
}

async function setUpWhatIf(card) {
  const { description, controls, gauges, charts } = dataAfter(card.querySelector(".status"));
  const all = (selector) => [...card.querySelectorAll(selector)];
  const surrogate = loadSurrogate(description);
  const given = new Map(surrogate.start);
  const models = new Map();
  for (const model of [...description.outputs, ...description.curves]) {
    const predict = surrogate.prepare(model);
    models.set(model, { predict, atStart: predict(surrogate.design(given))[0] });
    await pause(0);
  }

  let isDue = false;
  function changed() {
    delete card.dataset.ready;
    if (!isDue) setTimeout(update);
    isDue = true;
  }
  const rows = all(".control").map((row, i) => setUpControl(row, controls[i], given, changed));

  function update() {
    isDue = false;
    const design = surrogate.design(given);
    for (const show of rows) show(design);
    for (const cell of all(".follows")) {
      const [name] = description.space.columns[cell.dataset.column];
      cell.textContent = shown(design.values.get(name));
    }
    const faults = all(".gauge").map((row, i) => {
      const { predict, atStart } = models.get(description.outputs[i]);
      return showOutput(row, gauges[i], predict(design), atStart);
    });
    const curves = description.curves.map((model) => models.get(model).predict(design));
    all(".curve").forEach((plot, i) => {
      const { x, y, axes } = charts[i];
      const along = x === null ? curves[y][0].map((_, point) => point) : curves[x][0];
      showCurve(plot, axes, along, curves[y], models.get(description.curves[y]).atStart);
    });
    const lines = design.broken.map((text) => `This design is not allowed: it breaks ${text}`);
    const first = card.querySelector(".predicted");
    if (first) lines.push(`${gauges[0].name} = ${first.textContent}`);
    card.querySelector(".status output").value = [...lines, ...faults.filter(Boolean)].join(". ");
    card.dataset.ready = "true";
  }

  card.querySelector(".reset").addEventListener("click", () => {
    surrogate.start.forEach((value, name) => given.set(name, value));
    changed();
  });
  card.querySelector("fieldset").disabled = false;
  update();

  // The bars beside the best design lead to their sliders.
  const part = [...document.querySelectorAll("section[id^=part-]")].indexOf(card.closest("section"));
  const bars = document.querySelectorAll(".answer")[part].querySelectorAll(".design .range");
  for (const bar of bars) {
    const name = bar.parentElement.querySelector("th").textContent;
    const slider = all(".control")[controls.findIndex((x) => x.name === name)]?.querySelector("input");
    if (!slider) continue;
    Object.assign(bar, { title: "Move it under What if", onpointerup: () => slider.focus() });
    bar.classList.add("leads");
  }
}

document.querySelectorAll(".what-if").forEach(setUpWhatIf);
