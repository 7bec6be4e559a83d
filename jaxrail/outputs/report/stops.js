// What the report's other charts need where trains skip stops, end early and differ in length.
function stopMarks(key, direction, km) {
  const marks = { x: [], y: [], text: [], name: "stop", mode: "markers", marker: { color: "#1c2430", size: 4 }, hovertemplate: "%{text}<br>%{x}<extra></extra>" };
  data.stops[key].forEach(({ stations: line, trains }, block) => {
    if (direction === (block ? 1 : -1)) return;
    for (const train of trains) train.stops.forEach((isStop, call) => {
      if (!isStop) return;
      const station = line[train.first + call], isEnd = call === train.load.length;
      marks.x.push(moment((isEnd ? train.arrivalS : train.departureS)[call]));
      marks.y.push(km(station));
      marks.text.push(`${asText(train.name)} ${isEnd ? "ends at" : "leaves"} ${stations[station]}`);
    });
  });
  if (marks.x.length > 600) marks.marker.size = 2;
  return marks;
}

// By direction and not by section, since no section need be run by every train.
function drawTrainLoads({ stations: line }, block) {
  const loads = (key, name, color) => {
    const trains = data.stops[key][block].trains;
    return {
      x: trains.map(train => moment(train.departureS[0])), y: trains.map(train => Math.max(...train.load)), name, mode: "markers",
      text: trains.map(train => `${asText(train.name)}, ${train.cars} cars, ${train.seats} seats`), hovertemplate: "%{text}<br>%{x}: at most %{y:,.0f} on board",
      marker: { color, opacity: 0.8, size: trains.map(train => train.cars === 16 ? 11 : 7), symbol: key === "result" ? "circle" : "diamond" },
    };
  };
  const chart = document.getElementById("loads").appendChild(document.createElement("div"));
  Plotly.newPlot(chart, [loads("baseline", "Baseline", BASELINE), loads("result", "Result", RESULT)], {
    height: 300, margin: { t: 60, b: 40 }, legend: legend(), xaxis: timeAxis(), yaxis: { title: { text: "Passengers" }, rangemode: "tozero" },
    title: { text: `${stations[line[0]]} to ${stations[line.at(-1)]}`, font: { size: 14 } },
  }, config);
}

// Draws the stop chart and its heat map. Users' text enters the page only as text nodes.
(() => {
  const WIDTH = 1152, GAP = 28, MOST_NAME = 130, MOST_STATION = 150, MOST_STEP = 90;
  // Darker is fuller, so that the order survives greyscale and colour blindness.
  const SHADES = ["#edf3d3", "#c2e4bb", "#7fcdbb", "#41aac4", "#2263a8", "#0c1f5c", "#c2261e"];
  const SHADE_NAMES = [...LOAD_NAMES, "over its seats"];
  const shade = (load, seats) => load > seats + 0.1 ? 6 : load >= seats - 0.1 ? 5 : Math.floor(5 * load / seats);
  const [chart, tip, select] = ["stops", "stops-tip", "stops-timetable"].map(id => document.getElementById(id));
  const tips = new WeakMap(), ruler = document.createElement("canvas").getContext("2d");
  ruler.font = "12px system-ui, sans-serif";

  const widthOf = text => ruler.measureText(text).width;
  const count = value => Math.round(value).toLocaleString("en");
  const two = value => String(Math.floor(value)).padStart(2, "0");
  const minute = seconds => `${two(seconds / 3600)}:${two(seconds / 60 % 60)}`;
  const clock = seconds => minute(seconds) + (seconds % 60 ? `:${two(seconds % 60)}` : "");
  const html = (parent, tag, textContent = "") => parent.appendChild(Object.assign(document.createElement(tag), { textContent }));

  function svg(parent, tag, attributes, text, hover) {
    const element = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
    for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
    if (text) element.textContent = text;
    if (hover) tips.set(element, hover);
    return element;
  }

  // The middle goes, since names often differ only at the end: East, West, a number.
  function shortened(text, most) {
    if (widthOf(text) <= most) return text;
    const letters = [...text], cut = kept => `${letters.slice(0, kept).join("")}…${letters.slice(-kept).join("")}`;
    let kept = 1;
    while (widthOf(cut(kept + 1)) <= most) kept++;
    return cut(kept);
  }

  // One layout for every block of both timetables, so that switching moves no column.
  function layOut() {
    const blocks = Object.values(data.stops).flat(), sections = blocks[0].stations.length - 1;
    const widest = (texts, most) => Math.min(most, Math.max(32, ...texts.map(widthOf)));
    const timeX = widest(blocks.flatMap(block => block.trains.map(train => train.name)), MOST_NAME) + 14;
    const carsX = timeX + 58, stopsX = carsX + 62, labelWidth = widest(data.stations, MOST_STATION);
    const stepWith = margin => Math.min(MOST_STEP, (WIDTH - stopsX - GAP - margin) / (2 * sections));
    const slanted = 0.71 * labelWidth + 10, isSlanted = stepWith(slanted) >= 19;
    const step = stepWith(isSlanted ? slanted : 10);
    return {
      timeX, carsX, stopsX, step, heatX: stopsX + sections * step + GAP, angle: isSlanted ? -45 : -90,
      headHeight: (isSlanted ? slanted : labelWidth) + 32, row: blocks.some(block => block.trains.length > 40) ? 17 : 23,
    };
  }

  const { timeX, carsX, stopsX, heatX, step, angle, headHeight, row } = layOut();
  const canvas = (parent, height) => svg(parent, "svg", { width: WIDTH, height, viewBox: `0 0 ${WIDTH} ${height}` });

  function drawHead(parent, names, trains) {
    const header = html(parent, "header"), long = trains.filter(train => train.cars === 16).length;
    const tally = trains.length ? `${trains.length} train${trains.length > 1 ? "s" : ""}: ${trains.length - long} with 8 cars, ${long} with 16` : "No trains";
    html(html(header, "h3", `${names[0]} → ${names.at(-1)}`), "span", tally);
    if (!trains.length) return;
    const head = canvas(header, headHeight), y = headHeight - 9;
    for (const [x, text] of [[2, "Train"], [timeX, "Leaves"], [carsX, "Cars"]]) svg(head, "text", { x, y, class: "heading" }, text);
    for (const [left, title] of [[stopsX, "Stops"], [heatX, "Occupancy, % of seats"]]) {
      svg(head, "text", { x: left - 5, y: 10, class: "heading" }, title);
      names.forEach((name, place) => {
        const stopping = trains.filter(train => train.stops[place - train.first]).length;
        const transform = `translate(${left + place * step} ${y + 3}) rotate(${angle})`;
        svg(head, "text", { transform, style: step < 13 ? "font-size: 11px" : "" }, shortened(name, MOST_STATION), `${name}\nTrains that stop: ${stopping} of ${trains.length}`);
      });
    }
  }

  function drawTrain(parent, names, train, y) {
    const { name, cars, seats, first, stops, arrivalS, departureS, load } = train, last = load.length;
    const station = call => names[first + call], x = (left, call) => left + (first + call) * step;
    const title = `${name}, ${cars} cars`, isLong = cars === 16;
    const journey = `${title}, ${count(seats)} seats\n${station(0)} ${clock(departureS[0])} → ${station(last)} ${clock(arrivalS[last])}\nStops on the way: ${stops.slice(1, -1).filter(Boolean).length}`;
    const group = svg(parent, "g", { class: `train cars-${cars}`, transform: `translate(0 ${y})` }, "", journey);
    svg(group, "rect", { class: "band", y: -row / 2, width: x(heatX, names.length - 1 - first) + 6, height: row });
    svg(group, "text", { class: "name", x: 2 }, shortened(name, MOST_NAME));
    svg(group, "text", { x: timeX }, minute(departureS[0]));
    svg(group, "rect", { class: "badge", x: carsX, y: -7, width: 2.75 * cars, height: 14, rx: 3 });
    svg(group, "text", { class: "figure on-dark", x: carsX + 1.375 * cars }, String(cars));
    svg(group, "line", { class: "stretch", x1: x(stopsX, 0), x2: x(stopsX, last) });
    stops.forEach((isStop, call) => {
      const times = [call > 0 && `arrives ${clock(arrivalS[call])}`, call < last && `leaves ${clock(departureS[call])}`].filter(Boolean).join(", ");
      const hover = `${title}\n${station(call)}\n${isStop ? times : `passes at ${clock(departureS[call])}`}`;
      svg(group, "circle", { class: isStop ? "stop" : "pass", cx: x(stopsX, call), r: Math.min(isLong ? 5.5 : 4.5, 0.42 * step) }, "", hover);
    });
    load.forEach((aboard, call) => {
      const band = shade(aboard, seats), rounded = Math.round(100 * aboard / seats), percent = band < 5 ? Math.min(99, rounded) : rounded;
      const hover = `${title}\n${station(call)} ${clock(departureS[call])} → ${station(call + 1)} ${clock(arrivalS[call + 1])}\n${count(aboard)} on board, ${count(seats)} seats: ${percent}%`;
      svg(group, "rect", { class: "cell", x: x(heatX, call) + 0.5, y: 1 - row / 2, width: step - 1, height: row - 2, fill: SHADES[band] }, "", hover);
      if (step >= 24) svg(group, "text", { class: band > 3 ? "figure on-dark" : "figure", x: x(heatX, call + 0.5) }, String(percent));
    });
  }

  function draw() {
    chart.replaceChildren();
    for (const { stations: line, trains } of data.stops[select.value]) {
      const block = html(chart, "section"), names = line.map(station => data.stations[station]);
      drawHead(block, names, trains);
      if (!trains.length) continue;
      const height = row * trains.length + 4, body = canvas(block, height);
      for (const left of [stopsX, heatX]) svg(body, "path", { class: "guide", d: names.map((_, place) => `M${left + place * step} 0v${height}`).join("") });
      trains.forEach((train, number) => drawTrain(body, names, train, 2 + row * (number + 0.5)));
    }
  }

  function showTip({ target, clientX, clientY }) {
    const text = tips.get(target) ?? tips.get(target.parentNode);
    tip.hidden = !text;
    if (!text) return;
    tip.textContent = text;
    tip.style.left = `${Math.max(0, Math.min(clientX + 14, document.documentElement.clientWidth - tip.offsetWidth - 4))}px`;
    tip.style.top = `${clientY + tip.offsetHeight + 20 > innerHeight ? clientY - tip.offsetHeight - 10 : clientY + 16}px`;
  }

  const isOver = Object.values(data.stops).flat().some(block => block.trains.some(({ load, seats }) => shade(Math.max(...load), seats) === 6));
  SHADE_NAMES.slice(0, isOver ? 7 : 6).forEach((name, band) => {
    const key = document.getElementById("stops-key"), entry = html(key, "span");
    html(entry, "i").style.background = SHADES[band];
    entry.append(name);
    key.append(" ");
  });
  for (const type of ["mousemove", "click"]) chart.addEventListener(type, showTip);
  chart.addEventListener("mouseleave", () => { tip.hidden = true; });
  addEventListener("scroll", () => { tip.hidden = true; });
  // This and the time-distance diagram always show the same timetable.
  const diagramSelect = document.getElementById("timetable");
  select.addEventListener("change", () => { diagramSelect.value = select.value; draw(); drawDiagram(); });
  diagramSelect.addEventListener("change", () => { select.value = diagramSelect.value; draw(); });
  draw();
})();
