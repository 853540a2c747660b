"use strict";
const cases = JSON.parse(document.getElementById("cases").textContent);
const byId = (id) => document.getElementById(id);
const slider = byId("smoothing");
const MARGIN = { left: 46, right: 14, top: 10, bottom: 40 }; // pixels around a picture's plotting area
const TICK_GAP = { x: 52, y: 26 }; // the least pixels between labels
const STAR = "M0-9 2.6-3.6 8.6-2.8 4.3 1.4 5.3 7.3 0 4.5-5.3 7.3-4.3 1.4-8.6-2.8-2.6-3.6Z";
let current = cases[0];

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const element = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const shape = (tag, attributes, ...children) =>
  fill(document.createElementNS(byId("scan").namespaceURI, tag), attributes, children);
const list = (id, lines) => byId(id).replaceChildren(...lines.map((line) => element("li", {}, line)));

/** Map the range of some values onto pixels, and choose round ticks that do not crowd. */
function scale(values, from, to, logarithmic, gap) {
  const warp = logarithmic ? Math.log10 : (value) => value;
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const place = (value) => from + ((to - from) * (warp(value) - warp(low))) / (warp(high) - warp(low) || 1);
  const power = Math.floor(Math.log10(high - low || 1)) - 1;
  const even = [1, 2, 5, 10, 20, 50].map((step) => {
    const unit = step * 10 ** power;
    return Array.from({ length: Math.floor((high - low) / unit) + 2 }, (_, at) => (Math.floor(low / unit) + at) * unit);
  });
  const powers = Array.from({ length: 26 }, (_, at) => 10 ** (at - 9));
  const decades = [[1, 1.5, 2, 3, 5, 7], [1, 2, 5], [1, 3], [1]].map((steps) =>
    powers.flatMap((unit) => steps.map((step) => step * unit)));
  const thinned = [2, 4].map((every) => powers.filter((_, at) => at % every === 1));
  const choices = (logarithmic && high > 3 * low ? [...decades, ...thinned] : even).map((ticks) =>
    ticks.map((tick) => Number(tick.toPrecision(10))).filter((tick) => low <= tick && tick <= high));
  const fits = (ticks) => ticks.every((tick, at) => !at || Math.abs(place(tick) - place(ticks[at - 1])) >= gap);
  return { place, ticks: choices.find(fits) ?? choices.at(-1) };
}

/** Clear a picture, draw its axes, and return how to draw in it. */
function frame(id, xs, ys, xName, logarithmicX) {
  const svg = byId(id);
  const { width, height } = svg.getBoundingClientRect();
  const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
  const known = ys.filter((value) => value !== null);
  const x = scale(xs, MARGIN.left, right, logarithmicX, TICK_GAP.x);
  const y = scale([Math.min(...known) / 1.06, Math.max(...known) * 1.06], bottom, MARGIN.top, true, TICK_GAP.y);
  const upright = (at, kind) => shape("path", { class: kind, d: `M${x.place(at)} ${MARGIN.top}V${bottom}` });
  const label = (text, attributes) => shape("text", { "text-anchor": "middle", ...attributes }, text);
  const number = (tick) => (tick < 1e4 ? String(tick) : tick.toExponential().replace("+", ""));
  const moved = (at, value) => `translate(${x.place(at)} ${y.place(value)})`;
  svg.replaceChildren(
    ...x.ticks.flatMap((tick) => [upright(tick, "grid"), label(number(tick), { x: x.place(tick), y: bottom + 16 })]),
    ...y.ticks.flatMap((tick) => [
      shape("path", { class: "grid", d: `M${MARGIN.left} ${y.place(tick)}H${right}` }),
      label(number(tick), { x: MARGIN.left - 5, y: y.place(tick) + 4, "text-anchor": "end" }),
    ]),
    label(xName, { x: (MARGIN.left + right) / 2, y: height - 6 }),
    label("ARL", { transform: `translate(11 ${(MARGIN.top + bottom) / 2}) rotate(-90)` }),
  );
  return {
    guide: (at) => svg.append(upright(at, "guide")),
    mark: (at, cell, tag, attributes) =>
      cell.value === null || svg.append(shape(tag, { ...attributes, transform: moved(at, cell.value) })),
    curve(cells, kind) {
      const pen = (at) => (at && cells[at - 1].value !== null ? "L" : "M"); // a missing value leaves a gap
      const steps = cells.map(({ value }, at) => (value === null ? "" : `${pen(at)}${x.place(xs[at])} ${y.place(value)}`));
      svg.append(shape("path", { class: `curve ${kind}`, d: steps.join("") }));
      cells.forEach((cell, at) => cell.doubt && this.mark(xs[at], cell, "path", { class: "doubt", d: "M-4-4 4 4M-4 4 4-4" }));
    },
  };
}

function drawProfile(stop) {
  const { stops, sizes, measures, minima } = current;
  // The axes hold every chart's values, so that they stand still while λ moves.
  const all = stops.flatMap((own) => own.profiles.flat().map((cell) => cell.value));
  const picture = frame("profile", sizes, all, current.axis, false);
  const best = stops[minima[0].stop];
  current.targets.forEach((at) => picture.guide(sizes[at]));
  measures.forEach((measure, at) => {
    if (stop !== best) picture.curve(best.profiles[at], `ghost ${measure}`);
    picture.curve(stop.profiles[at], measure);
    stop.profiles[at].forEach((cell, size) => picture.mark(sizes[size], cell, "circle", { class: `point ${measure}`, r: 2.5 }));
  });
  const faint = stop === best ? "" : ` (faint: ${best.smoothing})`;
  byId("profile-caption").textContent = `ARL profiles for λ = ${stop.smoothing}${faint}`;
}

function drawScan(stop) {
  const { stops, measures, minima } = current;
  const curves = measures.map((_, at) => stops.map((own) => own.judged[at]));
  const values = curves.flat().map((cell) => cell.value);
  const picture = frame("scan", stops.map((own) => own.smoothing), values, "smoothing constant λ", true);
  picture.guide(stop.smoothing);
  measures.forEach((measure, at) => picture.curve(curves[at], measure));
  for (const { stop: at, measure, best } of minima) {
    const look = { class: `star ${measure} ${best ? "optimum" : "local"}`, d: STAR };
    picture.mark(stops[at].smoothing, curves[measures.indexOf(measure)][at], "path", look);
  }
  measures.forEach((measure, at) =>
    picture.mark(stop.smoothing, stop.judged[at], "circle", { class: `point ${measure}`, r: 3.5 }));
  byId("scan-caption").textContent = `${current.judged} by λ (★ optimum)`;
}

function legendEntry(stop, measure, at) {
  const cell = stop.judged[at];
  const optimum = current.minima.find((item) => item.best && item.measure === measure);
  const least = optimum && current.stops[optimum.stop].judged[at].value;
  const excess = least && cell.value > least ? ` (best + ${(100 * (cell.value / least - 1)).toFixed(1)}%)` : "";
  const name = { conditional: "steady-state (conditional)", cyclical: "steady-state (cyclical)" }[measure] ?? measure;
  const line = shape("svg", { "aria-hidden": true }, shape("path", { class: `curve ${measure}`, d: "M0 5H28" }));
  return element("li", {}, line, `${name} `, element("b", {}, cell.text), excess);
}

function commandLine(command) {
  // Each word is a box of its own, so that no line breaks inside an option.
  const code = element("code", {}, ...command.split(" ").flatMap((word) => [" ", element("span", {}, word)]).slice(1));
  const button = element("button", { type: "button", "aria-label": `Copy the ${command.split(" ")[1]} command` }, "Copy");
  button.addEventListener("click", async () => {
    getSelection().selectAllChildren(code);
    try {
      await navigator.clipboard.writeText(command);
      button.textContent = "Copied";
    } catch {
      button.textContent = "Selected"; // the browser does not let this page reach the clipboard
    }
  });
  return element("div", {}, code, button);
}

function drawTable(stop) {
  const header = [current.along, ...current.measures].map((name) => element("th", { scope: "col" }, name));
  const rows = current.sizes.map((size, at) =>
    element("tr", { class: current.targets.includes(at) ? "target" : "" }, element("th", { scope: "row" }, String(size)),
      ...stop.profiles.map((cells) => element("td", {}, cells[at].text))));
  byId("values").replaceChildren(element("thead", {}, element("tr", {}, ...header)), element("tbody", {}, ...rows));
  list("doubts", [...new Set(stop.profiles.flat().map((cell) => cell.doubt))].filter(Boolean));
  byId("errors").textContent = stop.errors;
}

function showStop(at = slider.valueAsNumber) {
  const stop = current.stops[at];
  const optimal = current.minima.filter((item) => item.best && item.stop === at).map((item) => `, the ${item.measure} optimum`);
  slider.value = at;
  slider.setAttribute("aria-valuetext", `${stop.smoothing}${optimal.join("")}`);
  byId("chosen").textContent = stop.smoothing;
  byId("threshold").textContent = stop.threshold;
  byId("legend").replaceChildren(
    element("li", {}, `${current.judged}:`), ...current.measures.map((name, own) => legendEntry(stop, name, own)));
  byId("commands").replaceChildren(...stop.commands.map(commandLine));
  drawProfile(stop);
  drawScan(stop);
  drawTable(stop);
}

function showCase() {
  current = cases[byId("case")?.selectedIndex ?? 0];
  const optima = current.minima.filter((item) => item.best);
  const last = (slider.max = current.stops.length - 1);
  byId("conclusion").textContent = current.conclusion;
  list("notes", current.notes);
  byId("optima").replaceChildren(...optima.map(({ stop, measure }) => {
    const button = element("button", { type: "button" }, `★ ${measure} optimum`);
    button.addEventListener("click", () => showStop(stop));
    return button;
  }));
  byId("marks").replaceChildren(...optima.map(({ stop, measure }) =>
    element("span", { class: measure, style: `left: ${(100 * stop) / last}%` }, "★")));
  showStop(optima[0].stop);
}

slider.addEventListener("input", () => showStop());
byId("case")?.addEventListener("change", showCase);
addEventListener("resize", () => [drawProfile, drawScan].forEach((draw) => draw(current.stops[slider.valueAsNumber])));
showCase();
