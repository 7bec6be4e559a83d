// The charts of whole journeys: minutes a passenger, loads on the map, and station pairs.
const SIDES = [["baseline", "Baseline"], ["result", "Result"]];
const WIDEST_BAND_PX = 13;
const whole = count => Math.round(count).toLocaleString("en");

function drawJourneyMinutes() {
  const sides = SIDES.filter(([key]) => data.journeys.minutes[key][0] !== null);
  if (!sides.length) return document.getElementById("journey-minutes").append("Nobody is served.");
  const minutesOf = part => sides.map(([key]) => part(...data.journeys.minutes[key]));
  const names = sides.map(([, name]) => name);
  const bar = (name, color, part) => ({
    type: "bar", orientation: "h", name, y: names, x: minutesOf(part), marker: { color }, texttemplate: "%{x:.2f}",
    textposition: "inside", insidetextanchor: "middle", textangle: 0, hovertemplate: `${name}: %{x:.2f} min<extra></extra>`,
  });
  Plotly.newPlot("journey-minutes", [
    bar("Riding", "#b8c4d4", ride => ride), bar("Waiting", RESULT, (ride, wait) => wait),
    bar("Weight and penalties", "#8fb8ea", (ride, wait, cost) => cost - ride - wait),
  ], {
    height: 210, barmode: "relative", margin: { t: 50, b: 30, l: 70, r: 60 }, legend: { ...legend(), traceorder: "normal" },
    xaxis: { fixedrange: true }, yaxis: { autorange: "reversed", fixedrange: true, ticksuffix: " " },
    annotations: minutesOf((ride, wait, cost) => cost).map((cost, row) => ({ text: `<b>${cost.toFixed(2)}</b>`, xref: "paper", x: 1, xanchor: "left", y: names[row], showarrow: false })),
  }, { ...config, displayModeBar: false });
}

// By section and direction: the trains that enter it in that hour, or in the whole day.
function sectionLoads(key, hour) {
  const runs = data.timetables[key], sections = new Map();
  runs.trip.forEach((trip, run) => {
    if (hour !== "" && Math.floor(runs.departureS[run] / 3600) !== Number(hour)) return;
    const [from, to] = [runs.from[run], runs.to[run]];
    const section = sections.get(`${from} ${to}`) ?? { from, to, trains: 0, passengers: 0, fullest: 0 };
    section.trains += 1;
    section.passengers += runs.load[run];
    section.fullest = Math.max(section.fullest, runs.load[run] / runs.capacity[trip]);
    sections.set(`${from} ${to}`, section);
  });
  return sections;
}

// The track and the stations. It returns the function that draws the bands between them.
function drawLoadMap(isMap) {
  const { points, choices } = isMap ? mapLayout() : schematicLayout(2 * WIDEST_BAND_PX);
  const svg = blankPicture("load-map", "The passengers on each section"), bands = shape(svg, "g", { "stroke-linecap": "butt" });
  const obstacles = data.network.corridors.flatMap(corridor => {
    shape(svg, "polyline", { points: corridor.map(station => points[station]).join(" "), stroke: "#5b6675", "stroke-width": 1 });
    return trackDiscs(corridor, points, WIDEST_BAND_PX / 2);
  });
  points.forEach(([cx, cy], station) => shape(svg, "circle", { cx, cy, r: 3, fill: "#fff", stroke: "#1c2430" }, data.stations[station]));
  const marks = points.map(point => [[1, 0], [0, 1], [-1, 0], [0, -1]].map(way => plus(point, way, WIDEST_BAND_PX / 3)));
  nameStations(svg, marks, obstacles, choices);
  return () => {
    const hour = document.getElementById("load-hour").value;
    const loads = Object.fromEntries(SIDES.map(([key]) => [key, sectionLoads(key, hour)]));
    const most = Math.max(1, ...Object.values(loads).flatMap(sections => [...sections.values()].map(section => section.passengers)));
    const figures = section => section ? `${whole(section.passengers)} passengers on ${section.trains} train${section.trains === 1 ? "" : "s"}, the fullest at ${Math.round(100 * section.fullest)}%` : "no train";
    bands.replaceChildren();
    loads[document.getElementById("load-timetable").value].forEach(({ from, to, passengers, fullest }, id) => {
      const widthPx = Math.max(1.2, WIDEST_BAND_PX * passengers / most), [x, y] = towards(points[from], points[to]);
      const ends = [from, to].map(station => plus(points[station], [-y, x], 0.5 + widthPx / 2));
      const tooltip = [`${data.stations[from]} → ${data.stations[to]}`, ...SIDES.map(([key, name]) => `${name}: ${figures(loads[key].get(id))}`)].join("\n");
      shape(bands, "polyline", { class: "band", points: ends.join(" "), stroke: LOAD_COLOURS[loadBand(fullest)], "stroke-width": widthPx }, tooltip);
    });
    const entry = (text, background, heightPx) => {
      const span = document.createElement("span");
      Object.assign(span.appendChild(document.createElement("i")).style, { background, width: "22px", height: `${heightPx}px`, borderRadius: 0 });
      span.append(text);
      return [span, " "];
    };
    document.getElementById("load-key").replaceChildren(
      ...entry(`${whole(most)} passengers`, "#5b6675", WIDEST_BAND_PX), ...LOAD_NAMES.flatMap((name, band) => entry(name, LOAD_COLOURS[band], 7)),
    );
  };
}

function drawPairChanges() {
  const { stations: order, costMin, served } = data.journeys.pairs, isEach = document.getElementById("pair-measure").value === "each";
  const eachPair = value => order.map((_, row) => order.map((_, column) => value(table => table[row][column], order[row], order[column])));
  const changeMin = at => at(costMin.result) === null || at(costMin.baseline) === null ? null : at(costMin.result) - at(costMin.baseline);
  const z = eachPair(at => changeMin(at) && changeMin(at) * (isEach ? 1 : Math.min(at(served.result), at(served.baseline))));
  const text = eachPair((at, origin, destination) => [
    `${stations[origin]} → ${stations[destination]}`,
    ...SIDES.map(([key, name]) => `${name}: ${at(costMin[key]) === null ? "nobody served" : `${at(costMin[key]).toFixed(2)} min, ${at(served[key]).toLocaleString("en")} served`}`),
  ].join("<br>"));
  // A few pairs with a passenger or two would otherwise leave all the others pale.
  const sizes = z.flat().filter(Boolean).map(Math.abs).sort((a, b) => a - b), reach = sizes[Math.floor(0.98 * sizes.length)] ?? 1;
  const sidePx = order.length * Math.max(12, Math.min(40, 700 / order.length));
  const axis = { tickvals: [...order.keys()], ticktext: order.map(station => shortName(station, 22)), tickfont: { size: 10 }, showgrid: false, zeroline: false };
  Plotly.react("pair-changes", [{
    type: "heatmap", z, text, zmin: -reach, zmax: reach, colorscale: [[0, RESULT], [0.5, "#fff"], [1, "#c75b0b"]], hovertemplate: "%{text}<extra></extra>",
    colorbar: { title: { text: "min" }, thickness: 12, lenmode: "pixels", len: Math.min(240, sidePx), y: 1, yanchor: "top" },
  }], {
    width: sidePx + 220, height: sidePx + 170, margin: { l: 140, t: 160, r: 80, b: 10 }, plot_bgcolor: "#e3e7ec",
    xaxis: { ...axis, side: "top", tickangle: -90 }, yaxis: { ...axis, autorange: "reversed" },
  }, { ...config, responsive: false });
}

drawJourneyMinutes();
busyHours.forEach(hour => document.getElementById("load-hour").add(new Option(hourSpan(hour, 1), hour)));
let drawBands;
function chooseLoadLayout() {
  drawBands = drawLoadMap(document.getElementById("load-layout").value === "map");
  drawBands();
}
document.getElementById("load-layout").addEventListener("change", chooseLoadLayout);
document.querySelectorAll("#load-timetable, #load-hour").forEach(select => select.addEventListener("change", () => drawBands()));
chooseLoadLayout();
document.getElementById("all-interchanges")?.addEventListener("click", ({ target }) => {
  document.querySelectorAll("#interchanges [hidden]").forEach(row => { row.hidden = false; });
  target.remove();
});
document.getElementById("pair-measure").addEventListener("change", drawPairChanges);
drawPairChanges();
