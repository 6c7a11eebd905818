"use strict";

const FONT = { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#3b4552" };
const TOUCH = matchMedia("(pointer: coarse)").matches;
// A fixed list of buttons: none of them sends a chart anywhere.
const CONFIG = {
  responsive: true,
  displaylogo: false,
  displayModeBar: TOUCH ? false : "hover",
  modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "resetScale2d"]],
  showTips: false,
};

const dataAfter = (element) => JSON.parse(element.nextElementSibling.textContent);
const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

function hiddenSeries(figure) {
  const keys = figure.querySelectorAll('.legend [aria-pressed="false"]');
  return new Set([...keys].map((key) => key.dataset.series));
}

function draw(plot) {
  const { data, layout } = dataAfter(plot);
  const hidden = hiddenSeries(plot.closest("figure"));
  for (const trace of data) trace.visible = !hidden.has(trace.legendgroup);
  Object.assign(layout, {
    font: FONT,
    margin: { l: 54, r: 10, t: 24, b: 44 },
    showlegend: false,
    barmode: "overlay",
    hovermode: "closest",
    hoverlabel: { bgcolor: "white", font: FONT, align: "left" },
    // A finger on a chart should scroll the page.
    dragmode: TOUCH ? false : "zoom",
  });
  return Plotly.react(plot, data, layout, CONFIG);
}

// One at a time and the nearest first, so that a long report can be read at once.
async function drawAll() {
  const waiting = [...document.querySelectorAll(".plot")];
  while (waiting.length) {
    const below = waiting.findIndex((plot) => plot.getBoundingClientRect().bottom > 0);
    await draw(waiting.splice(below, 1)[0]);
    await pause(0);
  }
  document.body.dataset.ready = "true";
}

function toggleSeries(key) {
  key.setAttribute("aria-pressed", key.getAttribute("aria-pressed") === "false");
  key.closest("figure").querySelectorAll(".plot").forEach(draw);
}

function drawSurface(view) {
  const noAxis = { visible: false, showspikes: false };
  const mesh = {
    ...dataAfter(view),
    type: "mesh3d",
    colorscale: [[0, "#16293a"], [0.55, "#2f536e"], [1, "#93c8f0"]],
    showscale: false,
    hoverinfo: "skip",
    lighting: { ambient: 0.4, diffuse: 0.75, specular: 0.15, roughness: 0.6, fresnel: 0.1 },
    lightposition: { x: -30000, y: 60000, z: 100000 },
  };
  const scene = {
    xaxis: noAxis,
    yaxis: noAxis,
    zaxis: noAxis,
    aspectmode: "data",
    dragmode: "turntable",
    camera: { eye: { x: 0.98, y: -1.57, z: 0.85 } },
  };
  const layout = { scene, margin: { l: 0, r: 0, t: 0, b: 0 } };
  return Plotly.newPlot(view, [mesh], layout, { responsive: true, displayModeBar: false });
}

async function toggleView(button) {
  const figure = button.closest("figure");
  const view = figure.querySelector(".view");
  const hint = figure.querySelector("output");
  if (!view.data && !document.createElement("canvas").getContext("webgl")) {
    button.hidden = true;
    hint.value = "This browser has no WebGL, so the structure cannot be rotated.";
    return;
  }
  view.hidden = !view.hidden;
  button.textContent = view.hidden ? "Rotate in 3D" : "Back to the still";
  hint.value = view.hidden ? "" : "Drag to turn it.";
  if (!view.data) await drawSurface(view);
}

function setUpFilm(film) {
  const frames = [...film.querySelectorAll("img")];
  const slider = film.querySelector("input");
  const button = film.querySelector(".play");
  let timer = null;

  function show(index) {
    frames.forEach((frame, place) => (frame.hidden = place !== index));
    slider.value = index;
    film.querySelector("output").value = frames[index].alt;
  }
  function play(playing) {
    clearInterval(timer);
    const advance = () => show((slider.valueAsNumber + 1) % frames.length);
    timer = playing ? setInterval(advance, 350) : null;
    button.textContent = playing ? "Pause" : "Play";
  }
  button.addEventListener("click", () => play(timer === null));
  slider.addEventListener("input", () => {
    play(false);
    show(slider.valueAsNumber);
  });
}

for (const key of document.querySelectorAll(".legend button")) {
  key.addEventListener("click", () => toggleSeries(key));
}
for (const button of document.querySelectorAll(".rotate")) {
  button.addEventListener("click", () => toggleView(button));
}
document.querySelectorAll(".film").forEach(setUpFilm);
drawAll();
