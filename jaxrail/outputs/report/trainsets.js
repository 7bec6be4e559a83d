// Draws each trainset's day, above the trainsets standing at each station, on one time axis.
(() => {
  const COLOURS = ["#1f5fbf", "#e4832a", "#2a9d6f", "#c2261e", "#8a5fc8", "#8c564b", "#e377c2", "#b0a820", "#17becf", "#1c2430", "#9db8e8", "#f2c48d"];
  const STATION_PX = 52, GAP_PX = 12, AXIS_PX = 40;
  const select = document.getElementById("trainsets-timetable");
  // The commonest first and over both timetables, so that switching changes no colour.
  const ends = Object.values(data.trainsets).flatMap(day => day.to), endings = station => ends.filter(one => one === station).length;
  const termini = [...new Set(ends)].sort((one, other) => endings(other) - endings(one));

  function tripTraces(day, { trains, capacity }, width) {
    const bars = new Map(termini.map((station, place) => [station, {
      x: [], y: [], text: [], mode: "lines", name: stations[station], line: { color: COLOURS[place % COLOURS.length], width },
      hovertemplate: "%{text}<extra></extra>",
    }]));
    const clock = seconds => moment(seconds).slice(11);
    day.blocks.forEach(([name, trips], row) => trips.forEach(trip => {
      const bar = bars.get(day.to[trip]), [fromS, untilS] = [day.departureS[trip], day.arrivalS[trip]];
      const text = `${asText(name)}, capacity ${capacity[trip]}: ${asText(trains[trip])}<br>${stations[day.from[trip]]} ${clock(fromS)} to ${stations[day.to[trip]]} ${clock(untilS)}`;
      bar.x.push(moment(fromS), moment((fromS + untilS) / 2), moment(untilS), null);
      bar.y.push(row, row, row, null);
      bar.text.push(text, text, text, "");
    }));
    return [...bars.values()].filter(bar => bar.x.length);
  }

  function draw() {
    const day = data.trainsets[select.value], rows = day.blocks.length, rowPx = Math.max(3, Math.min(22, 900 / rows));
    const standingPx = day.standing.length * (STATION_PX + GAP_PX), plotPx = Math.max(60, rows * rowPx) + GAP_PX + standingPx;
    const named = [...day.blocks.keys()].filter(row => row % Math.ceil(12 / rowPx) === 0);
    const traces = tripTraces(day, data.timetables[select.value], 0.65 * rowPx);
    const layout = {
      height: plotPx + 60 + AXIS_PX, margin: { t: 60, r: 20, b: AXIS_PX, l: 170 }, showlegend: true, legend: { ...legend(), title: { text: "Trips to" } },
      xaxis: { ...timeAxis(), anchor: "free", position: 0 }, shapes: [], annotations: [], hovermode: "closest",
      yaxis: { domain: [(standingPx + GAP_PX) / plotPx, 1], range: [rows - 0.5, -0.5], tickvals: named, ticktext: named.map(row => asText(day.blocks[row][0])), tickfont: { size: 10 }, zeroline: false, showgrid: false },
    };
    day.standing.forEach(({ station, tracks, timeS, count }, place) => {
      const yaxis = `y${place + 2}`, top = (standingPx - place * (STATION_PX + GAP_PX) - GAP_PX) / plotPx, most = Math.max(...count, tracks ?? 0);
      traces.push({ x: timeS.map(moment), y: count, yaxis, mode: "lines", line: { shape: "hv", width: 0.5, color: RESULT }, fill: "tozeroy", showlegend: false, hovertemplate: `${stations[station]}: %{y} standing from %{x}<extra></extra>` });
      layout[`yaxis${place + 2}`] = { domain: [Math.max(0, top - STATION_PX / plotPx), top], range: [0, 1.1 * most], tickvals: [most], tickfont: { size: 10 }, fixedrange: true };
      const name = [...data.stations[station]], text = asText(name.length > 24 ? `${name.slice(0, 23).join("")}…` : name.join(""));
      layout.annotations.push({ text, xref: "paper", x: 0, xanchor: "right", xshift: -6, yref: `${yaxis} domain`, y: 0.4, showarrow: false, font: { size: 11 } });
      if (tracks !== null) layout.shapes.push({ type: "line", xref: "paper", x0: 0, x1: 1, yref: yaxis, y0: tracks, y1: tracks, line: { dash: "dash", width: 1, color: "#b3261e" } });
    });
    Plotly.newPlot("trainsets", traces, layout, config);
  }

  select.addEventListener("change", draw);
  draw();
})();
