// Draws the charts for booked journeys, and what the report's other charts need for them.
const count = value => value.toLocaleString("en", { maximumFractionDigits: value < 10 ? 2 : 0 });
const total = values => values.reduce((sum, value) => sum + value, 0);
const bothPlans = trace => [trace("baseline", "Baseline", BASELINE), trace("result", "Result", RESULT)];

function bookedStopMarks(key, direction, calls, km) {
  const runs = data.timetables[key], stops = data.booking.stops[key];
  const marks = { x: [], y: [], text: [], name: "stop", mode: "markers", marker: { color: "#1c2430", size: 4 }, hovertemplate: "%{text}<br>%{x}<extra></extra>" };
  const isDrawn = run => {
    const step = calls.get(runs.to[run]) - calls.get(runs.from[run]);
    return Math.abs(step) === 1 && step * direction >= 0;
  };
  const mark = (trip, verb, station, timeS) => {
    marks.x.push(moment(timeS));
    marks.y.push(km(station));
    marks.text.push(`${asText(runs.trains[trip])} ${verb} ${stations[station]}`);
  };
  runs.trip.forEach((trip, run) => {
    if (!isDrawn(run)) return;
    if (stops.from[run]) mark(trip, "leaves", runs.from[run], runs.departureS[run]);
    // A train that turns off the path has no later run here to mark its stop at the junction.
    const goesOn = runs.trip[run + 1] === trip;
    if (stops.to[run] && !(goesOn && isDrawn(run + 1))) mark(trip, goesOn ? "stops at" : "ends at", runs.to[run], runs.arrivalS[run]);
  });
  if (marks.x.length > 600) marks.marker.size = marks.x.length > 2000 ? 2 : 3;
  return marks;
}

// All trains in one chart, since no section need be run by every train.
function drawBookedLoads() {
  const loads = (key, name, color) => {
    const runs = data.timetables[key], trips = [];
    runs.trip.forEach((trip, run) => {
      const own = trips[trip] ??= { first: run, fullest: run };
      own.last = run;
      if (runs.load[run] > runs.load[own.fullest]) own.fullest = run;
    });
    const stretch = (first, last) => `${stations[runs.from[first]]} to ${stations[runs.to[last]]}`;
    return {
      x: trips.map(({ first }) => moment(runs.departureS[first])), y: trips.map(({ fullest }, trip) => runs.load[fullest] / runs.capacity[trip]),
      text: trips.map(({ first, last, fullest }, trip) => `${asText(runs.trains[trip])}, ${stretch(first, last)}<br>${count(runs.load[fullest])} on board from ${stretch(fullest, fullest)}`),
      name, mode: "markers", marker: { color, opacity: 0.8, size: 7, symbol: key === "result" ? "circle" : "diamond" }, hovertemplate: "%{text}<br>%{y:.0%} of capacity; sets out at %{x}",
    };
  };
  Plotly.newPlot("loads", bothPlans(loads), {
    height: 320, margin: { t: 40, b: 40 }, legend: legend(), xaxis: timeAxis(), yaxis: { title: { text: "Load, of capacity" }, tickformat: ".0%", rangemode: "tozero" },
    shapes: [{ type: "line", xref: "paper", x0: 0, x1: 1, y0: 1, y1: 1, layer: "below", line: { color: "#5b6675", dash: "dash", width: 1 } }],
  }, config);
}

function drawDeviation({ bandsMin, ...shares }) {
  const x = [...bandsMin.map((endMin, band) => `${bandsMin[band - 1] ?? 0} to ${endMin}`), `over ${bandsMin.at(-1)}`];
  const bars = (key, name, color) => ({ x, y: shares[key], name, type: "bar", marker: { color }, texttemplate: "%{y:.1%}", textposition: "outside", cliponaxis: false, hovertemplate: "%{x} min: %{y:.2%}" });
  Plotly.newPlot("deviation", bothPlans(bars), {
    height: 320, margin: { t: 40, b: 50 }, legend: legend(), xaxis: { type: "category", title: { text: "Deviation, min" } },
    yaxis: { title: { text: "Passengers served" }, tickformat: ".0%", rangemode: "nonnegative" },
  }, config);
}

function drawHours(hours) {
  // Not a date axis, which would wrap at midnight.
  const clock = hour => `${String(hour).padStart(2, "0")}:00`;
  const shares = (key, name, what) => {
    const all = total(hours[key]) || 1;
    return {
      x: hours.hour.map(hour => hour + 0.5), y: hours[key].map(value => value / all), name, hovertemplate: "%{text}, %{y:.1%}<extra></extra>",
      text: hours.hour.map((hour, row) => `${clock(hour)} to ${clock(hour + 1)}, ${what}: ${count(hours[key][row])}`),
    };
  };
  const demand = { ...shares("passengers", "Passengers", "passengers"), type: "bar", width: 0.96, textposition: "none", marker: { color: "#d5dbe3" } };
  const trains = (key, name, color) => ({ ...shares(key, `${name}'s trains`, `${key}'s trains`), mode: "lines+markers", line: { color, width: 1.6 }, marker: { size: key === "result" ? 6 : 9, symbol: key === "result" ? "circle" : "diamond" } });
  const ticks = [...hours.hour, hours.hour.at(-1) + 1].filter((_, row) => row % Math.ceil(hours.hour.length / 20) === 0);
  Plotly.newPlot("hours", [demand, ...bothPlans(trains)], {
    height: 320, margin: { t: 40, b: 40 }, legend: legend(), hovermode: "closest", xaxis: { tickvals: ticks, ticktext: ticks.map(clock), ticks: "outside", zeroline: false },
    yaxis: { title: { text: "Share of the day" }, tickformat: ".1~%", rangemode: "tozero" },
  }, config);
}

function drawPairs(pairs) {
  const NONE = "#c2261e", MOST_LETTERS = 22, MOST_FIGURED = 12, MOST_RINGED = 100;
  // Along the track, whatever the order of stations.csv.
  const along = [...new Set(data.paths.flatMap(path => path.stations))];
  const [rows, columns] = [pairs.origin, pairs.destination].map(ends => new Set(ends)).map(used => along.filter(station => used.has(station)));
  const [rowOf, columnOf] = [rows, columns].map(side => new Map(side.map((station, place) => [station, place])));
  const matrix = (values, blank = null) => {
    const cells = rows.map(() => columns.map(() => blank));
    values.forEach((value, pair) => { cells[rowOf.get(pairs.origin[pair])][columnOf.get(pairs.destination[pair])] = value; });
    return cells;
  };
  // Categories are ids, since two stations may share a name. Their labels thin out to fit the zoom.
  const id = station => `s${station}`, letters = data.stations.map(name => [...name]);
  const labelalias = Object.fromEntries(letters.map((name, station) => [id(station), asText((name.length > MOST_LETTERS ? [...name.slice(0, 11), "…", ...name.slice(-10)] : name).join(""))]));
  const side = Math.max(rows.length, columns.length), isFigured = side <= MOST_FIGURED, gap = side <= 40 ? 1 : 0;
  const hovertext = matrix(pairs.passengers.map((passengers, pair) => `${stations[pairs.origin[pair]]} to ${stations[pairs.destination[pair]]}<br>Passengers: ${count(passengers)}<br>Direct trains: ${pairs.baseline[pair]} in the baseline, ${pairs.result[pair]} in the result`), "");
  const brief = new Intl.NumberFormat("en", { notation: "compact" });
  const most = [...pairs.baseline, ...pairs.result].reduce((a, b) => Math.max(a, b), 1);
  const panels = [["passengers", "Passengers"], ["baseline", "Direct trains, baseline"], ["result", "Direct trains, result"]];
  const labelPx = 20 + 5.5 * Math.min(MOST_LETTERS, Math.max(...letters.map(name => name.length)));
  const axis = { type: "category", labelalias, showgrid: false, showline: true, mirror: true, linecolor: "#b8c4d4", ticks: "", tickfont: { size: 10 }, automargin: true };
  const heightPx = Math.max(80, Math.min(isFigured ? 34 * rows.length : 16 * rows.length, 460));
  const layout = { height: heightPx + labelPx + 84, margin: { t: 84, r: 10, b: labelPx, l: 40 }, showlegend: false, hovermode: "closest", annotations: [], yaxis: { ...axis, range: [rows.length - 0.5, -0.5] } };
  const traces = panels.flatMap(([key, title], panel) => {
    const number = panel ? panel + 1 : "", xaxis = `x${number}`, left = 0.34 * panel;
    layout[`xaxis${number}`] = { ...axis, domain: [left, left + 0.32], range: [-0.5, columns.length - 0.5], tickangle: -90, ...panel && { matches: "x" } };
    layout.annotations.push({ text: title, xref: "paper", yref: "paper", x: left + 0.16, y: 1, xanchor: "center", yanchor: "bottom", yshift: 44, showarrow: false, font: { size: 14 } });
    const cells = {
      type: "heatmap", xaxis, x: columns.map(id), y: rows.map(id), z: matrix(pairs[key]), zmin: 0, zmax: panel ? most : pairs.passengers[0], xgap: gap, ygap: gap,
      colorscale: panel ? [[0, NONE], [0.5 / most, NONE], [0.5 / most, "#dce9f7"], [1, "#123c7c"]] : [[0, "#e6f2e4"], [0.04, "#bfe0c5"], [0.25, "#7cc094"], [1, "#0b5238"]],
      colorbar: { orientation: "h", x: left + 0.16, len: 0.3, y: 1 + 8 / heightPx, yanchor: "bottom", ypad: 4, thickness: 8, outlinewidth: 0, tickfont: { size: 10 }, tickangle: 0, nticks: 6, ...panel && most < 6 && { dtick: 1 } },
      hovertext, hovertemplate: "%{hovertext}<extra></extra>", hoverongaps: false,
      ...isFigured && { text: matrix(pairs[key].map(value => panel ? String(value) : brief.format(value)), ""), texttemplate: "%{text}", textfont: { size: side > 9 ? 9 : 11 } },
    };
    // A lone red cell a pixel or two wide would be missed.
    const lacking = panel && !gap ? [...pairs[key].keys()].filter(pair => !pairs[key][pair]).slice(0, MOST_RINGED) : [];
    const rings = { xaxis, x: lacking.map(pair => id(pairs.destination[pair])), y: lacking.map(pair => id(pairs.origin[pair])), mode: "markers", hoverinfo: "skip", marker: { symbol: "circle-open", color: NONE, size: 10, line: { width: 1.5 } } };
    return lacking.length ? [cells, rings] : [cells];
  });
  Plotly.newPlot("pairs", traces, layout, { ...config, doubleClick: "reset" });
}

function listIndirect(pairs) {
  const MOST_LISTED = 10, all = [...pairs.origin.keys()];
  const [baseline, result] = ["baseline", "result"].map(key => all.filter(pair => !pairs[key][pair]));
  const tally = lacking => lacking.length ? `${count(lacking.length)} (passengers: ${count(total(lacking.map(pair => pairs.passengers[pair])))})` : "none";
  const listed = [...new Set([...result, ...baseline])], table = document.getElementById("indirect");
  const more = listed.length > MOST_LISTED ? ` The table has ${MOST_LISTED}: the result's busiest, then the baseline's.` : "";
  document.getElementById("indirect-count").textContent = listed.length
    ? `Pairs with no direct train, of ${count(all.length)} with demand: ${tally(baseline)} in the baseline, ${tally(result)} in the result.${more}`
    : "Every pair with demand has a direct train, in the baseline and in the result.";
  table.hidden = !listed.length;
  for (const pair of listed.slice(0, MOST_LISTED)) {
    const row = table.tBodies[0].insertRow();
    for (const text of [data.stations[pairs.origin[pair]], data.stations[pairs.destination[pair]], count(pairs.passengers[pair])]) row.insertCell().textContent = text;
    for (const trains of [pairs.baseline[pair], pairs.result[pair]]) Object.assign(row.insertCell(), { textContent: trains, className: trains ? "" : "none" });
  }
}

function drawBooking({ deviation, hours, pairs }) {
  drawDeviation(deviation);
  if (hours.hour.length) drawHours(hours);
  if (pairs.origin.length) drawPairs(pairs);
  listIndirect(pairs);
  drawBookedLoads();
}
