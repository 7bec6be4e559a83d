// Draws the mean delay hour by hour, and the knock-on delay station by station.
(() => {
  const sides = [["baseline", "Baseline", BASELINE], ["result", "Result", RESULT]], MOST_STATIONS = 20;
  const title = text => ({ text, font: { size: 14 } });
  Plotly.newPlot("delay-hours", sides.map(([key, name, color]) => {
    const { hours } = data.delays[key];
    return {
      x: hours.map(one => moment(3600 * one.hour + 1800)), y: hours.map(one => one.mean_delay_min), customdata: hours.map(one => one.on_time_share),
      name, mode: "lines+markers", line: { color }, hovertemplate: "%{y:.2f} min late, %{customdata:.1%} on time",
    };
  }), { height: 300, margin: { t: 60, b: 40 }, legend: legend(), title: title("Mean delay of arrivals, by hour"), xaxis: timeAxis(), yaxis: { title: { text: "Minutes" }, rangemode: "tozero" } }, config);

  const knockOn = station => Math.max(...sides.map(([key]) => data.delays[key].stations[station]).map(one => one ? one.held_min + one.turn_min : 0));
  const worst = [...stations.keys()].sort((one, other) => knockOn(other) - knockOn(one)).slice(0, MOST_STATIONS);
  const bars = sides.flatMap(([key, name, color]) => [["held_min", "held by other trains", "ff"], ["turn_min", "carried through turns", "73"]].map(([figure, cause, opacity]) => ({
    type: "bar", orientation: "h", offsetgroup: key, name: `${name}, ${cause}`, marker: { color: color + opacity }, hovertemplate: `%{x:,.1f} min a day, ${cause}<extra>${name}</extra>`,
    y: [...worst.keys()], x: worst.map(station => data.delays[key].stations[station]?.[figure]),
  })));
  Plotly.newPlot("delay-stations", bars, {
    height: 140 + 30 * worst.length, margin: { t: 80, b: 50 }, barmode: "relative", legend: legend(), title: title("Where delay builds up"), xaxis: { title: { text: "Knock-on delay, train-minutes a day" } },
    yaxis: { tickvals: [...worst.keys()], ticktext: worst.map(station => stations[station]), autorange: "reversed", automargin: true, zeroline: false },
  }, config);
})();
