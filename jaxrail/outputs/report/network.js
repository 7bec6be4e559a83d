// Station names, placed clear of the track and of each other. Lengths are in pixels.
const LONGEST_LABEL_PX = 220, LABEL_HEIGHT_PX = 13;
const plus = (a, b, times = 1) => [a[0] + times * b[0], a[1] + times * b[1]];
const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
const towards = (a, b) => plus([0, 0], plus(b, a, -1), 1 / (distance(a, b) || 1));
const dot = (a, b) => a[0] * b[0] + a[1] * b[1];
const dots = (a, b) => Array.from({ length: Math.ceil(distance(a, b) / 5) + 1 }, (_, n) => plus(a, towards(a, b), Math.min(5 * n, distance(a, b))));

const labels = (() => {
  const pen = document.createElement("canvas").getContext("2d");
  return data.stations.map((name, station) => {
    pen.font = `${data.network.turnback[station] ? 700 : 400} 12px system-ui, sans-serif`;
    const letters = [...name].slice(0, 80);
    let text = name;
    while (pen.measureText(text).width > LONGEST_LABEL_PX) {
      letters.pop();
      text = `${letters.join("").trimEnd()}…`;
    }
    return { text, width: pen.measureText(text).width };
  });
})();

// A name starts beside its station, towards `side`, and reads along `along`; both are in degrees.
// A name that reads along neither way is level and centred.
function labelAt(station, mark, { side, along, cost }) {
  const heading = degrees => [Math.cos(degrees * Math.PI / 180), Math.sin(degrees * Math.PI / 180)];
  const out = heading(side), way = heading(along ?? 0), { width } = labels[station];
  const reach = Math.max(...mark.map(point => dot(point, out)));
  const tips = mark.filter(point => dot(point, out) > reach - 0.5);
  const tip = tips.reduce((sum, point) => plus(sum, point, 1 / tips.length), [0, 0]);
  const at = plus(tip, out, along === side ? 12 : 17);
  const start = along === undefined ? plus(at, way, -width / 2) : at, isLeftward = way[0] < -0.01;
  const inset = Math.min(3, width / 2);
  return {
    at, cost, dots: dots(plus(start, way, inset), plus(start, way, width - inset)),
    anchor: along === undefined ? "middle" : isLeftward ? "end" : "start", turn: (along ?? 0) + (isLeftward ? 180 : 0),
  };
}

// `obstacles` are discs, as [x, y, radius]. `choices` gives a station's ways to set its name.
function placeLabels(marks, obstacles, choices) {
  const overlap = (label, discs) => label.dots.filter(point => discs.some(disc => distance(point, disc) < disc[2] + LABEL_HEIGHT_PX / 2)).length;
  const near = (a, b) => distance(a, b) < 2 * LONGEST_LABEL_PX + 80;
  const options = marks.map((mark, station) => {
    const close = obstacles.filter(disc => distance(disc, mark[0]) < labels[station].width + 120);
    return choices(station).map(choice => {
      const label = labelAt(station, mark, choice), covered = overlap(label, close);
      return { ...label, cost: label.cost + (covered && 6 + covered), discs: label.dots.map(point => [...point, LABEL_HEIGHT_PX / 2]) };
    }).sort((a, b) => a.cost - b.cost);
  });
  // Later rounds let a name give way to those placed after it.
  const placed = [];
  for (let round = 0; round < 4; round++) {
    options.forEach((own, station) => {
      const others = placed.flatMap((label, other) => other !== station && near(label.at, own[0].at) ? label.discs : []);
      let least = Infinity;
      for (const label of own) {
        if (label.cost >= least) break;
        const covered = overlap(label, others), cost = label.cost + (covered && 15 + 3 * covered);
        if (cost < least) [least, placed[station]] = [cost, label];
      }
    });
  }
  return placed;
}

function schematicChoices(isLevel, isLow) {
  const [first, second] = isLow ? [1, -1] : [-1, 1];
  const sides = [{ side: 180, along: 180, cost: 5 }, { side: 0, along: 0, cost: 5 }];
  const level = isLevel ? [{ side: 90 * first, cost: -2 }, { side: 90 * second, cost: -1 }] : [];
  const slanted = [[first, 45, 0], [second, 45, 2], [second, 135, 1.5], [first, 135, 3]];
  return [...level, ...slanted.map(([up, along, cost]) => ({ side: 90 * up, along: along * up, cost })), ...sides];
}

const MAP_CHOICES = [
  ...[[0, 0], [180, 0.2], [-45, 2], [135, 2.2], [45, 3], [-135, 3.2], [-70, 4], [110, 4], [-20, 3.5], [160, 3.5], [20, 3.5], [-160, 3.5]].map(([side, cost]) => ({ side, along: side, cost })),
  ...[[-45, 0], [45, 0], [-135, 180], [135, 180]].map(([side, along]) => ({ side, along, cost: 1.2 })),
  { side: -90, cost: 1 }, { side: 90, cost: 1.1 },
];

// The track, the routings and the stations as SVG. Lengths are in pixels.
const PAGE_WIDTH_PX = 1180, LEAST_STEP_PX = 26;
const longestLabel = Math.max(...labels.map(label => label.width));
const places = new Map(data.network.corridors.flatMap((corridor, number) => corridor.slice(1).flatMap((to, call) => [
  [`${corridor[call]} ${to}`, { number, from: call, to: call + 1 }], [`${to} ${corridor[call]}`, { number, from: call + 1, to: call }],
])));
const placesOn = path => path.slice(1).map((to, call) => places.get(`${path[call]} ${to}`));
const isJunction = data.stations.map((_, station) => data.network.corridors.flat().filter(other => other === station).length > 2);
const span = (points, axis) => Math.max(...points.map(point => point[axis])) - Math.min(...points.map(point => point[axis]));

function shape(parent, tag, attributes, tooltip) {
  const element = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, value));
  if (tooltip) shape(element, "title", {}).textContent = tooltip;
  return element;
}

function blankPicture(id, description) {
  document.getElementById(id).replaceChildren();
  return shape(document.getElementById(id), "svg", { role: "img", "aria-label": description, fill: "none", "stroke-linejoin": "round", "stroke-linecap": "round" });
}

const trackDiscs = (corridor, points, radiusPx) => corridor.slice(1).flatMap((to, call) => dots(points[corridor[call]], points[to]).map(point => [...point, radiusPx]));

function schematicLayout(widestPx) {
  const points = data.network.schematic, [steps, lastLane] = [span(points, 0), span(points, 1)];
  const isLevel = (longestLabel + 12) * (steps + 1) < PAGE_WIDTH_PX, slantPx = 0.71 * longestLabel;
  const stepPx = Math.max(LEAST_STEP_PX, Math.min(Math.max(130, longestLabel + 20), (PAGE_WIDTH_PX - 50 - (isLevel ? longestLabel : slantPx)) / steps));
  // With two lanes, names point outwards. With more, some need room between the lanes.
  const lanePx = widestPx + Math.max(70, lastLane > 1 && !isLevel ? slantPx + 40 : 0);
  return {
    points: points.map(([step, lane]) => [step * stepPx, lane * lanePx]),
    choices: station => schematicChoices(isLevel, points[station][1] > lastLane / 2),
  };
}

function mapLayout() {
  const points = data.network.mapKm, heightPx = Math.min(820, 200 + 20 * points.length);
  // As wide as the page, if the names of the outermost stations point outwards.
  const byEast = [...points.keys()].sort((a, b) => points[a][0] - points[b][0]), namesPx = labels[byEast[0]].width + labels[byEast.at(-1)].width;
  const pxPerKm = Math.min((PAGE_WIDTH_PX - 60 - namesPx) / span(points, 0), heightPx / span(points, 1));
  return { points: points.map(point => plus([0, 0], point, pxPerKm)), choices: () => MAP_CHOICES };
}

// By call: how far to move from the station for each pixel sideways, so that lines stay parallel round a bend.
function sideways(corridor, points) {
  const normals = corridor.slice(1).map((to, call) => towards(points[corridor[call]], points[to])).map(([x, y]) => [-y, x]);
  const isRing = corridor[0] === corridor.at(-1) && data.network.corridors.length === 1;
  return corridor.map((_, call) => {
    const [before, after] = [normals[call - 1] ?? normals.at(isRing ? -1 : 0), normals[call] ?? normals.at(isRing ? 0 : -1)];
    return plus([0, 0], plus(before, after), 1 / Math.max(1 + dot(before, after), 0.35));
  });
}

// A routing's outline, and the point at which it meets each of its stations.
function course(path, at) {
  const legs = placesOn(path).map(({ number, from, to }) => [at(number, from), at(number, to)]);
  // Ending just short of a junction keeps apart the ends of routings from different sides.
  for (const [station, leg, end] of [[path[0], legs[0], 0], [path.at(-1), legs.at(-1), 1]]) {
    if (isJunction[station]) leg[end] = plus(leg[end], towards(leg[end], leg[1 - end]), Math.min(7, distance(...leg) / 4));
  }
  const calls = [legs[0][0]];
  let outline = `M${legs[0][0]}`;
  legs.forEach(([start, end], leg) => {
    const next = legs[leg + 1];
    if (!next || distance(end, next[0]) < 0.01) {
      outline += `L${end}`;
      return calls.push(end);
    }
    // At a junction, the line eases from its place on one corridor to its place on the next.
    const ease = Math.min(12 + distance(end, next[0]), 0.45 * distance(start, end), 0.45 * distance(...next));
    const [back, on] = [towards(end, start), towards(...next)];
    const curve = [plus(end, back, ease), plus(end, back, ease / 4), plus(next[0], on, ease / 4), plus(next[0], on, ease)];
    outline += `L${curve[0]}C${curve.slice(1).join(" ")}`;
    calls.push(curve.reduce((sum, point, n) => plus(sum, point, [1, 3, 3, 1][n] / 8), [0, 0]));
  });
  return { outline, calls, legs };
}

// Each routing's place across a corridor. Those that never meet on it may share one.
function slotsOn(corridor, routings) {
  const slots = new Map(), nextFree = data.network.corridors[corridor].map(() => 0);
  for (const routing of routings) {
    const calls = placesOn(routing.path).filter(place => place.number === corridor).flatMap(place => [place.from, place.to]);
    if (!calls.length) continue;
    slots.set(routing, Math.max(...calls.map(call => nextFree[call])));
    calls.forEach(call => { nextFree[call] = slots.get(routing) + 1; });
  }
  return slots;
}

function hull(points) {
  const half = sorted => sorted.reduce((kept, point) => {
    const turn = (a, b) => (b[0] - a[0]) * (point[1] - a[1]) - (b[1] - a[1]) * (point[0] - a[0]);
    while (kept.length > 1 && turn(kept.at(-2), kept.at(-1)) <= 0) kept.pop();
    return [...kept, point];
  }, []);
  const sorted = [...points].sort((a, b) => a[0] - b[0] || a[1] - b[1]);
  return [...half(sorted), ...half(sorted.reverse())];
}

function drawNetwork(routings, isMap) {
  const { corridors, schematic, turnback, isMapMirrored } = data.network;
  // Lines lie in the order of the lanes that they lead to, so that they seldom cross.
  const lane = ({ path }) => path.reduce((sum, station) => sum + schematic[station][1], 0) / path.length;
  const ordered = [...routings].sort((a, b) => (lane(a) - lane(b) || a.number - b.number) * (isMap && isMapMirrored ? -1 : 1));
  const slots = corridors.map((_, number) => slotsOn(number, ordered));
  const counts = slots.map(slot => Math.max(0, ...slot.values()) + 1), most = Math.max(...counts);
  const pitchPx = Math.max(2, Math.min(9, (isMap ? 36 : 72) / most));
  const halfPx = number => (counts[number] - 1) * pitchPx / 2;
  const { points, choices } = isMap ? mapLayout() : schematicLayout(most * pitchPx);
  const shifts = corridors.map(corridor => sideways(corridor, points));
  const beside = (number, call, offsetPx) => plus(points[corridors[number][call]], shifts[number][call], offsetPx);

  const svg = blankPicture("network", "The network and its routings");
  const obstacles = [], marks = points.map(() => []);
  corridors.forEach((corridor, number) => {
    const radiusPx = halfPx(number) + pitchPx / 2 + 2;
    shape(svg, "polyline", { points: corridor.map(station => points[station]).join(" "), stroke: "#e3e7ec", "stroke-width": 2 * radiusPx, "stroke-linecap": "butt" });
    obstacles.push(...trackDiscs(corridor, points, radiusPx));
    corridor.forEach((station, call) => {
      marks[station].push(...isJunction[station] ? [points[station]] : [-1, 1].map(side => beside(number, call, side * halfPx(number))));
    });
  });
  const courses = routings.map(routing => course(routing.path, (number, call) => beside(number, call, slots[number].get(routing) * pitchPx - halfPx(number))));
  const group = row => shape(svg, "g", { "data-row": row }, routings[row].tooltip);
  courses.forEach(({ outline, calls, legs }, row) => {
    const { path, colour, isOneWay } = routings[row], line = group(row);
    shape(line, "path", { class: "routing", d: outline, stroke: colour, "stroke-width": 0.62 * pitchPx });
    calls.forEach((point, call) => marks[path[call]].push(point));
    let sincePx = Infinity;
    for (const [start, end] of isOneWay ? legs : []) {
      if ((sincePx += distance(start, end)) < 100) continue;
      sincePx = 0;
      const way = towards(start, end), middle = plus(start, way, distance(start, end) / 2), sizePx = Math.max(4, 0.68 * pitchPx);
      const corners = [plus(middle, way, sizePx), ...[-1, 1].map(side => plus(plus(middle, way, -sizePx), [-way[1], way[0]], side * sizePx))];
      shape(line, "polygon", { class: "arrow", points: corners.join(" "), fill: colour, stroke: "#fff", "stroke-width": 0.8 });
    }
  });
  marks.map(hull).forEach((mark, station) => {
    const layers = turnback[station] ? [["#1c2430", 16], ["#ffe9a8", 11]] : [["#5b6675", isMap ? 9 : 10.5], ["#fff", isMap ? 6.5 : 8]];
    const marker = shape(svg, "g", { class: turnback[station] ? "station turnback" : "station" }, data.stations[station]);
    layers.forEach(([colour, widthPx]) => shape(marker, "path", { d: `M${mark.join("L")}Z`, fill: colour, stroke: colour, "stroke-width": widthPx }));
    obstacles.push(...mark.map(point => [...point, 5]));
  });
  courses.forEach(({ calls }, row) => {
    const ends = group(row);
    for (const [cx, cy] of [calls[0], calls.at(-1)]) shape(ends, "circle", { cx, cy, r: Math.max(2.4, 0.46 * pitchPx), fill: routings[row].colour });
  });
  nameStations(svg, marks, obstacles, choices);
}

// The last step of a picture: it also fits the frame to what has been drawn.
function nameStations(svg, marks, obstacles, choices) {
  placeLabels(marks, obstacles, choices).forEach(({ at, anchor, turn }, station) => {
    const attributes = { transform: `translate(${at}) rotate(${turn})`, "text-anchor": anchor, "dominant-baseline": "central", class: data.network.turnback[station] ? "turnback" : "" };
    shape(shape(svg, "g", {}, data.stations[station]), "text", attributes).textContent = labels[station].text;
  });
  // The box leaves out the width of strokes.
  const box = svg.getBBox(), marginPx = 14, [widthPx, heightPx] = [box.width + 2 * marginPx, box.height + 2 * marginPx];
  svg.setAttribute("viewBox", [box.x - marginPx, box.y - marginPx, widthPx, heightPx].join(" "));
  // Past this, shrinking would make names illegible, so the picture scrolls.
  Object.assign(svg.style, { width: `${widthPx}px`, minWidth: `${0.75 * widthPx}px` });
}

// Choosing a plan, and the legend of its routings. The plans are the result, the baseline, then the front's.
const ROUTING_COLOURS = ["#1f5fbf", "#d62f2f", "#1e9a55", "#ee8a12", "#8a45b8", "#12a9c4", "#e05aa8", "#8a5a2b", "#9aab12", "#1b2a5c", "#0b6660", "#8e1030", "#8d9bf0", "#6b7480"];
const planSelect = document.getElementById("plan"), layoutSelect = document.getElementById("layout");
const frontChart = data.front?.plans.length ? document.getElementById("front") : null;
const frontPoints = data.front ? [data.front.chosen, data.front.baseline, ...data.front.plans] : [];
const minutes = seconds => `${Math.floor(Math.round(seconds) / 60)}:${String(Math.round(seconds) % 60).padStart(2, "0")}`;

function routingsOf(plan) {
  // A path keeps its colour from plan to plan, unless another in the same plan has it.
  const taken = new Set(), colours = new Map();
  for (const number of plan.map(([number]) => number).sort((a, b) => a - b)) {
    if (taken.size === ROUTING_COLOURS.length) taken.clear();
    let colour = number % ROUTING_COLOURS.length;
    while (taken.has(colour)) colour = (colour + 1) % ROUTING_COLOURS.length;
    taken.add(colour);
    colours.set(number, ROUTING_COLOURS[colour]);
  }
  return plan.map(([number, label, [along, back], [leastS, medianS, greatestS]]) => {
    const path = data.network.paths[number], ends = pathName(path, back ? "↔" : "→");
    const name = label || pathName({ ...path, via: [] }, "–");
    // A fixed headway wavers by a second where departures are rounded.
    const headway = medianS === undefined ? "–" : greatestS - leastS <= 1 ? minutes(medianS) : `median ${minutes(medianS)} (${minutes(leastS)} to ${minutes(greatestS)})`;
    return {
      number, path: path.stations, colour: colours.get(number), isOneWay: !back, tooltip: label ? `${label}: ${ends}` : ends,
      cells: [name, ends, back ? "Both ways" : "One way", back ? `${along} + ${back}` : `${along}`, headway],
    };
  });
}

function drawPlan() {
  const routings = routingsOf(data.network.plans[planSelect.value]), point = frontPoints[planSelect.value];
  drawNetwork(routings, layoutSelect.value === "map");
  const body = document.querySelector("#routings tbody");
  body.replaceChildren();
  routings.forEach(({ cells, colour }, number) => {
    const row = Object.assign(body.insertRow(), { tabIndex: 0 }), swatch = Object.assign(document.createElement("span"), { className: "swatch" });
    row.dataset.row = number;
    cells.forEach(text => { row.insertCell().textContent = text; });
    swatch.style.background = colour;
    row.cells[0].prepend(swatch);
  });
  document.getElementById("plan-figures").textContent = point?.text.join(" · ") ?? "";
  if (frontChart) {
    const ring = { type: "circle", xsizemode: "pixel", ysizemode: "pixel", xanchor: point.at[0], yanchor: point.at[1], x0: -7, x1: 7, y0: -7, y1: 7, line: { color: "#1c2430", width: 2 } };
    Plotly.relayout(frontChart, { shapes: planSelect.value > 1 ? [ring] : [] });
  }
}

function pickOut(element) {
  const row = element?.closest("[data-row]")?.dataset.row;
  document.querySelectorAll("#network [data-row]").forEach(line => line.classList.toggle("faded", row !== undefined && line.dataset.row !== row));
}

data.network.plans.forEach((plan, number) => {
  const name = ["Result", "Baseline"][number] ?? `Plan ${number - 1}`;
  planSelect.add(new Option(`${name}: ${plan.length} routing${plan.length === 1 ? "" : "s"}`, number));
});
[planSelect, layoutSelect].forEach(select => select.addEventListener("change", drawPlan));
document.querySelectorAll("#network, #routings").forEach(part => {
  ["mouseover", "focusin"].forEach(kind => part.addEventListener(kind, event => pickOut(event.target)));
  ["mouseleave", "focusout"].forEach(kind => part.addEventListener(kind, () => pickOut(null)));
});
// The chart's traces are the plans, the baseline and the result.
frontChart?.on("plotly_click", ({ points: [{ curveNumber, pointNumber }] }) => {
  planSelect.value = [pointNumber + 2, 1, 0][curveNumber];
  drawPlan();
});
drawPlan();
