/** A curve of what spending buys, with the slider's point marked and described. */
function showCurve(block, data) {
  const slider = block.querySelector("input"), plot = block.querySelector(".plot");
  const curve = { x: data.x, y: data.y, mode: "lines+markers", line: { color: BLUE }, marker: { size: 5 }, hoverinfo: "none" };
  const chosen = data.x[data.chosen];
  const layout = () => ({
    xaxis: axis(data.xLabel, { separatethousands: true }),
    yaxis: axis(data.yLabel, { separatethousands: true, rangemode: "tozero" }),
    shapes: [{ type: "line", x0: chosen, x1: chosen, yref: "paper", y0: 0, y1: 1, line: { color: INK, width: 1, dash: "dash" } }],
    hovermode: "x",
  });
  function move() {
    const at = Number(slider.value), facts = data.facts[at];
    const here = { x: [data.x[at]], y: [data.y[at]], mode: "markers", marker: { color: RED, size: 14 }, hoverinfo: "skip" };
    slider.ariaValueText = facts[0];
    showFacts(block.querySelector(".facts"), data.titles.map((title, column) => [title, facts[column]]));
    return draw(plot, [curve, here], layout());
  }
  slider.addEventListener("input", move);
  move().then(() => plot.on("plotly_click", ({ points }) => { slider.value = points[0].pointIndex; move(); }));
}
