// The plots of summary.html: each setting's runs, mean and spread.
const settings = JSON.parse(document.getElementById("data").textContent);
// Plotly reads tags in any label.
const asText = label => label.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

// `origin` and `scale` turn a setting's objective into the axis's unit.
function draw(title, shown, origin, scale) {
  const at = (one, objective) => (objective - origin(one)) * scale(one);
  const runs = {
    mode: "markers", marker: { color: "#1f6feb", size: 8, opacity: 0.5 },
    x: shown.flatMap(one => one.objectives.map(objective => at(one, objective))),
    y: shown.flatMap((one, row) => one.objectives.map(() => row)),
    text: shown.flatMap(one => one.runs.map(asText)), hovertemplate: "%{text}<br>%{x:,.6~r}<extra></extra>",
  };
  const means = {
    mode: "markers", marker: { color: "#1c2430", size: 9, symbol: "diamond" },
    x: shown.map(one => at(one, one.mean)), y: shown.map((_, row) => row + 0.25),
    error_x: { array: shown.map(one => one.spread * scale(one)), color: "#1c2430", thickness: 1 },
    hovertemplate: "mean %{x:,.6~r}<extra></extra>",
  };
  const chart = document.getElementById("charts").appendChild(document.createElement("div"));
  Plotly.newPlot(chart, [runs, means], {
    height: 110 + 40 * shown.length, margin: { t: 20, r: 20, b: 60 }, showlegend: false,
    xaxis: { title: { text: asText(title) }, zeroline: false, exponentformat: "none" },
    yaxis: {
      tickvals: shown.map((_, row) => row), ticktext: shown.map(one => asText(one.label) + " "),
      range: [shown.length - 0.4, -0.5], automargin: true, zeroline: false,
    },
  }, { responsive: true, displaylogo: false });
}

if (settings.some(one => one.best && one.mean !== one.best)) {
  draw("Above the problem's best run, %", settings.filter(one => one.best), one => one.best, one => 100 / Math.abs(one.best));
}
for (const unit of new Set(settings.map(one => one.unit))) {
  draw(`Objective, ${unit}`, settings.filter(one => one.unit === unit), () => 0, () => 1);
}
