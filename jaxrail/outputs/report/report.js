// The charts of every report, and what the other scripts share.
const data = JSON.parse(document.getElementById("data").textContent);
const config = { responsive: true, displaylogo: false, showSendToCloud: false, modeBarButtonsToRemove: ["select2d", "lasso2d"] };
const RESULT = "#1f5fbf", BASELINE = "#d9822b";
const LOAD_COLOURS = ["#b8c4d4", "#5aa9d6", "#2a9d6f", "#e0b020", "#e4632a", "#8e1030", ...data.booking ? ["#c814d2"] : []];
const LOAD_NAMES = ["under 20%", "20-40%", "40-60%", "60-80%", "80-100%", ...data.booking ? ["100-110%", "over 110%"] : ["full"]];
// Plotly reads tags in any label, so users' text is escaped for it as well.
const asText = text => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const stations = data.stations.map(asText);
const moment = seconds => new Date(seconds * 1000).toISOString().slice(0, 19);
const timeAxis = () => ({ type: "date", tickformat: "%H:%M", hoverformat: "%H:%M:%S" });
const legend = () => ({ orientation: "h", x: 0, y: 1, yanchor: "bottom" });
const pathName = ({ stations: path, via }, arrow) => `${data.stations[path[0]]} ${arrow} ${data.stations[path.at(-1)]}${via.length ? ` via ${via.map(station => data.stations[station]).join(", ")}` : ""}`;
const loadBand = share => data.booking && share > 1.1 ? 6 : Math.min(5, Math.floor(5.0005 * share));
const busyHours = [...new Set(Object.values(data.timetables).flatMap(runs => runs.departureS.map(timeS => Math.floor(timeS / 3600))))].sort((a, b) => a - b);
const hourSpan = (hour, hours) => [hour, hour + hours].map(one => `${String(one).padStart(2, "0")}:00`).join("–");
const NAME_HEIGHT_PX = 13, HOURS_SHOWN = 3, NARROW_PX = 700;

function shortName(station, most) {
  const letters = [...data.stations[station]];
  return asText(letters.length > most ? `${letters.slice(0, most - 1).join("").trimEnd()}…` : letters.join(""));
}

// A path's distances, with each section lengthened that would leave its stations' names no room.
function spacedKm(positionsKm, heightPx) {
  const lengthsKm = positionsKm.slice(1).map((km, call) => km - positionsKm[call]);
  let leastKm = 0, reachedKm = 0;
  for (let round = 0; round < 20; round++) leastKm = NAME_HEIGHT_PX / heightPx * lengthsKm.reduce((sum, km) => sum + Math.max(km, leastKm), 0);
  document.getElementById("lengthened").hidden = lengthsKm.every(km => km >= leastKm);
  return [0, ...lengthsKm.map(km => reachedKm += Math.max(km, leastKm))];
}

function drawDiagram() {
  const runs = data.timetables[document.getElementById("timetable").value];
  const direction = Number(document.getElementById("direction").value);
  const chosen = document.getElementById("path").value, path = data.paths[chosen];
  const calls = new Map(path.stations.map((station, call) => [station, call]));
  const heightPx = Math.max(400, 22 * path.stations.length), positionsKm = spacedKm(path.positionsKm, 0.9 * heightPx);
  const km = station => positionsKm[calls.get(station)];
  const hour = document.getElementById("diagram-hours").value, isNarrow = window.innerWidth < NARROW_PX;
  const span = hour === "" ? { autorange: true } : { range: [0, HOURS_SHOWN].map(hours => moment(3600 * (Number(hour) + hours))) };
  // By section and not by station, since a lap has its first station at both ends.
  const sections = new Map(path.stations.slice(1).flatMap((to, call) => [
    [`${path.stations[call]} ${to}`, [call, call + 1]], [`${to} ${path.stations[call]}`, [call + 1, call]],
  ]));
  const traces = LOAD_COLOURS.map((color, band) => ({
    x: [], y: [], text: [], mode: "lines", name: LOAD_NAMES[band], line: { color, width: 1.3 },
    hovertemplate: "%{text}<br>%{x}<extra></extra>",
  }));
  runs.trip.forEach((trip, run) => {
    const [from, to] = [runs.from[run], runs.to[run]];
    const [start, end] = sections.get(`${from} ${to}`) ?? [];
    if (start === undefined || (end - start) * direction < 0) return;
    const share = runs.load[run] / runs.capacity[trip];
    const trace = traces[loadBand(share)];
    const reachedS = runs.trip[run - 1] === trip ? runs.arrivalS[run - 1] : runs.departureS[run];
    const label = `${asText(runs.trains[trip])}: ${stations[from]} to ${stations[to]}, ${Math.round(runs.load[run])} on board${data.booking ? `, ${Math.round(100 * share)}% of capacity` : ""}`;
    trace.x.push(moment(reachedS), moment(runs.departureS[run]), moment(runs.arrivalS[run]), null);
    trace.y.push(positionsKm[start], positionsKm[start], positionsKm[end], null);
    trace.text.push(label, label, label, "");
  });
  if (data.stops) traces.push(stopMarks(document.getElementById("timetable").value, direction, km));
  else if (data.booking) traces.push(bookedStopMarks(document.getElementById("timetable").value, direction, calls, km));
  // Stations of the path that no train reaches stay in view.
  const extent = data.network || data.stops || data.booking ? { autorangeoptions: { include: [0, positionsKm.at(-1)] } } : {};
  Plotly.react("diagram", traces, {
    height: heightPx + (isNarrow ? 150 : 80), margin: { t: isNarrow ? 110 : 40, r: 20, b: 40 }, uirevision: "kept",
    legend: { ...legend(), title: { text: "Load, of capacity" } }, showlegend: true, xaxis: { ...timeAxis(), ...span, uirevision: `from ${hour}` },
    yaxis: { tickvals: positionsKm, ticktext: path.stations.map(station => shortName(station, isNarrow ? 16 : 48)), autorange: "reversed", ...extent, uirevision: `path ${chosen}`, automargin: true, zeroline: false, tickfont: { size: 10 } },
  }, { ...config, doubleClick: "autosize" });
}

function drawHeadways(section) {
  const headways = (key, name, color) => {
    const runs = data.timetables[key];
    const timesS = runs.departureS.filter((_, run) => runs.from[run] === section.from && runs.to[run] === section.to).sort((a, b) => a - b);
    return { x: timesS.slice(1).map(moment), y: timesS.slice(1).map((timeS, n) => (timeS - timesS[n]) / 60), name, yaxis: "y2", mode: data.stops || data.booking ? "lines+markers" : "lines", ...data.booking && { marker: { size: 3 } }, line: { color, shape: "vh", width: 1.6 } };
  };
  const demand = { x: section.timeS.map(moment), y: section.perHour, name: "Demand", mode: "lines", fill: "tozeroy", fillcolor: "#e3e7ec", line: { width: 0, shape: "hv" } };
  const chart = document.getElementById("headways").appendChild(document.createElement("div"));
  Plotly.newPlot(chart, [demand, headways("baseline", "Baseline", BASELINE), headways("result", "Result", RESULT)], {
    height: 320, margin: { t: 60, b: 40 }, legend: legend(), xaxis: timeAxis(),
    title: { text: `${stations[section.from]} to ${stations[section.to]}`, font: { size: 14 } },
    yaxis: { title: { text: "Passengers an hour" }, side: "right", showgrid: false, rangemode: "tozero" },
    yaxis2: { title: { text: "Headway, min" }, overlaying: "y", side: "left", rangemode: "tozero", tickmode: "auto" },
  }, config);
}

function drawFront({ labels, plans, chosen, baseline, reference }) {
  const trace = (points, name, marker) => ({
    x: points.map(point => point.at[0]), y: points.map(point => point.at[1]), text: points.map(point => point.text.map(asText).join("<br>")),
    name, marker, mode: "markers", hovertemplate: "%{text}<extra></extra>",
  });
  const traces = [
    { ...trace(plans, "Plans", { color: RESULT, size: 6 }), mode: "lines+markers", line: { color: "#b8c4d4", shape: "hv", width: 1 } },
    trace([baseline], "Baseline", { color: BASELINE, size: 12, symbol: "diamond" }),
    trace([chosen], "Result", { color: "#8e1030", size: 15, symbol: "circle-open", line: { width: 2.5 } }),
  ];
  const yaxis = { title: { text: asText(labels[1]) }, automargin: true };
  // The price of the unserved can lift a few plans so high that the rest would look flat.
  const heights = [...plans, chosen, baseline].map(point => point.at[1]);
  const near = heights.filter(height => height <= 2 * reference[1]);
  const [low, high] = [Math.min(...near), Math.max(...near)];
  if (near.length < heights.length && low < high) {
    yaxis.range = [low - 0.06 * (high - low), high + 0.06 * (high - low)];
    document.getElementById("beyond").removeAttribute("hidden");
  }
  Plotly.newPlot("front", traces, {
    height: 420, margin: { t: 40, b: 50 }, legend: legend(), hovermode: "closest", xaxis: { title: { text: asText(labels[0]) } }, yaxis,
  }, { ...config, doubleClick: "autosize" });
}

function drawLoads(section) {
  const loads = (key, name, color) => {
    const runs = data.timetables[key], highest = runs.trains.map(() => 0);
    runs.trip.forEach((trip, run) => { highest[trip] = Math.max(highest[trip], runs.load[run]); });
    const entering = [...runs.trip.keys()].filter(run => runs.from[run] === section.from && runs.to[run] === section.to);
    entering.sort((a, b) => runs.departureS[a] - runs.departureS[b]);
    return { x: entering.map(run => moment(runs.departureS[run])), y: entering.map(run => highest[runs.trip[run]]), name, mode: "lines+markers", marker: { size: 4 }, line: { color, width: 1.2 } };
  };
  const chart = document.getElementById("loads").appendChild(document.createElement("div"));
  Plotly.newPlot(chart, [loads("baseline", "Baseline", BASELINE), loads("result", "Result", RESULT)], {
    height: 300, margin: { t: 60, b: 40 }, legend: legend(), xaxis: timeAxis(), yaxis: { title: { text: "Passengers" }, rangemode: "tozero" },
    title: { text: `${stations[section.from]} to ${stations[section.to]}`, font: { size: 14 } },
  }, config);
}

function drawConvergence() {
  const { evaluations, objective, violation } = data.history;
  if (evaluations.length < 2) return document.getElementById("no-search").removeAttribute("hidden");
  const part = (name, color, feasible) => ({ x: evaluations, y: objective.map((value, row) => (violation[row] === 0) === feasible ? value : null), name, mode: "lines+markers", marker: { size: 3 }, line: { color, shape: "hv" } });
  const traces = [part("Best so far", RESULT, true)];
  if (violation.some(Boolean)) traces.push(part("Best so far, breaking a rule", BASELINE, false));
  if (data.bound !== null) traces.push({ x: [evaluations[0], evaluations.at(-1)], y: [data.bound, data.bound], name: "Proven bound", mode: "lines", line: { color: "#5b6675", dash: "dash" } });
  Plotly.newPlot("convergence", traces, {
    height: 340, margin: { t: 40, b: 50 }, legend: legend(), showlegend: true,
    xaxis: { title: { text: "Timetables evaluated" }, type: "log" }, yaxis: { title: { text: `Objective, ${data.unit}` }, automargin: true, type: objective[0] > 10 * objective.at(-1) && objective.at(-1) > 0 ? "log" : "linear" },
  }, config);
}

data.paths.forEach((path, number) => {
  const name = pathName(path, "–"), routes = data.journeys?.pathRoutes[number].filter(route => route !== name).join(", ");
  document.getElementById("path").add(new Option(routes ? `${routes}: ${name}` : name, number));
});
if (busyHours.length > HOURS_SHOWN + 1) {
  busyHours.slice(0, 1 - HOURS_SHOWN).forEach(hour => document.getElementById("diagram-hours").add(new Option(hourSpan(hour, HOURS_SHOWN), hour)));
  document.getElementById("diagram-hours").parentElement.hidden = false;
  // A whole day is too dense for a phone, which starts a few hours in.
  if (window.innerWidth < NARROW_PX) document.getElementById("diagram-hours").value = busyHours[2];
}
document.querySelectorAll("#timetable, #path, #direction, #diagram-hours").forEach(select => select.addEventListener("change", drawDiagram));
if (data.front?.plans.length) drawFront(data.front);
drawDiagram();
data.sections.forEach(drawHeadways);
if (data.stops) data.stops.result.forEach(drawTrainLoads);
else if (data.booking) drawBooking(data.booking);
else data.sections.forEach(drawLoads);
drawConvergence();
