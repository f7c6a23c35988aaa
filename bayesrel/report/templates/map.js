/** From the least risk to the most. Shape, size and width say it as well as colour. */
const RISK_STYLES = [
  { color: "#9fb3c4", symbol: "circle", size: 5, width: 1 },
  { color: "#e6b84a", symbol: "square", size: 7, width: 2 },
  { color: "#d9662b", symbol: "diamond", size: 9, width: 3.2 },
  { color: "#8c1414", symbol: "triangle-up", size: 13, width: 4.6 },
];
const MOST_MARKS = 10000;

function hoverText(listing, row) {
  const lines = listing.facts(row).map(([title, text]) => `${escaped(title)}: ${escaped(text)}`);
  return [`<b>${listing.data.columns[listing.data.name].title} ${escaped(listing.names[row])}</b>`, ...lines].join("<br>");
}

/** The matching rows that have a place; of very many, those at most risk. */
function rowsToMark(listing) {
  const { points, classes } = listing.data.places;
  const placed = listing.matches.filter((row) => !points[row].includes(null));
  return placed.sort((a, b) => classes.codes[b] - classes.codes[a] || a - b).slice(0, MOST_MARKS);
}

/** A trace for each class of risk. Lines are pointed at by unseen marks at their middles. */
function classTraces(listing, layer) {
  const { points, classes, lines, title } = listing.data.places, marked = rowsToMark(listing);
  const scale = marked.length > 2000 ? 0.6 : marked.length > 300 ? 0.8 : 1;
  return classes.names.flatMap((name, code) => {
    const { color, symbol, size, width } = RISK_STYLES[code], rows = marked.filter((row) => classes.codes[row] === code);
    const legend = { name, legendgroup: String(layer), legendgrouptitle: { text: escaped(title) }, legendrank: 10 * layer - code + 10 };
    const marks = {
      x: rows.map((row) => points[row][0]), y: rows.map((row) => points[row][1]), mode: "markers",
      customdata: rows.map((row) => [layer, row]), hovertext: rows.map((row) => hoverText(listing, row)), hoverinfo: "text",
    };
    if (!lines.length) return [{ ...marks, ...legend, marker: { color, symbol, size: size * scale } }];
    const whole = listing.matches.filter((row) => classes.codes[row] === code).flatMap((row) => [...lines[row], [null, null]]);
    return [
      { x: whole.map(([x]) => x), y: whole.map(([, y]) => y), mode: "lines", line: { color, width }, hoverinfo: "skip", ...legend },
      { ...marks, marker: { size: 4, opacity: 0 }, showlegend: false },
    ];
  });
}

function sourceTrace(sources) {
  return {
    x: sources.map(({ point }) => point[0]), y: sources.map(({ point }) => point[1]), mode: "markers", name: "Source",
    marker: { color: BLUE, symbol: "star", size: 13 }, hovertext: sources.map(({ name }) => `Source ${escaped(name)}`), hoverinfo: "text",
  };
}

/** A ring around the selected row. As a shape, it moves without the marks being drawn again. */
function ring(listing) {
  const [xanchor, yanchor] = listing.data.places.points[listing.selected] ?? [null, null];
  const around = { xsizemode: "pixel", ysizemode: "pixel", x0: -11, x1: 11, y0: -11, y1: 11 };
  return { type: "circle", visible: xanchor !== null && yanchor !== null, xanchor, yanchor, ...around, line: { color: INK, width: 2 } };
}

/** The axes stay on the whole network, whatever is filtered out. */
function extent(listings, coordinate) {
  const values = listings.flatMap(({ data }) => data.places.points.map((point) => point[coordinate])).filter((value) => value !== null);
  return { include: [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))] };
}

async function showMap(figure, listings, { stretch, sources }) {
  const plot = figure.querySelector(".plot");
  let latest = listings[0], waiting;
  function redraw() {
    const beside = plot.clientWidth > 600;
    const layout = {
      xaxis: { visible: false, autorangeoptions: extent(listings, 0) },
      yaxis: { visible: false, autorangeoptions: extent(listings, 1), scaleanchor: "x", scaleratio: stretch },
      legend: { itemclick: false, itemdoubleclick: false, ...(beside ? { y: 0.92 } : { orientation: "h", y: 0, yanchor: "top" }) },
      showlegend: true,
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
      uirevision: "kept",
      shapes: [ring(latest)],
    };
    const thinned = listings.some((listing) => listing.matches.length > MOST_MARKS);
    figure.querySelector(".thinned").textContent = thinned ? "Only the 10,000 at most risk are marked; search or filter for the others." : "";
    const traces = [...listings.flatMap(classTraces), ...(sources.length ? [sourceTrace(sources)] : [])];
    return draw(plot, traces, layout, ["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "autoScale2d"]);
  }
  await redraw();
  plot.on("plotly_click", ({ points: [{ customdata }] }) => customdata && listings[customdata[0]].open(customdata[1]));
  for (const listing of listings) {
    listing.addEventListener("filter", () => {
      clearTimeout(waiting);  // typing must not wait for a large map
      waiting = setTimeout(() => { waiting = null; redraw(); }, 300);
    });
    listing.addEventListener("select", () => {
      latest = listing;
      if (!waiting) Plotly.relayout(plot, { "shapes[0]": ring(listing) });
    });
  }
}
