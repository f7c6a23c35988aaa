async function startExplorer(block) {
  const data = await unpack(block), figure = block.querySelector(".map");
  const listings = [...block.querySelectorAll(".listing")].map((root, index) => new Listing(root, data.listings[index]));
  for (const listing of listings.filter(({ data }) => data.courses)) {
    const card = listing.root.querySelector(".card");
    listing.addEventListener("select", () => showCourse(card, listing));
    showCourse(card, listing);
  }
  if (figure) {
    figure.hidden = false;
    whenNeeded(figure, () => showMap(figure, listings.filter(({ data }) => data.places), data));
  }
}

async function startCurve(block) {
  const data = await unpack(block);
  block.hidden = false;
  showCurve(block, data);
}

/** On paper everything is unfolded, and the charts, which are drawn to the screen's width, are scaled to the page's. */
function prepareToPrint() {
  const closed = [...document.querySelectorAll(".fold:not([open])")];
  const layers = [...document.querySelectorAll(".plot .main-svg")];
  closed.forEach((fold) => (fold.open = true));
  layers.forEach((layer) => layer.setAttribute("viewBox", `0 0 ${layer.getAttribute("width")} ${layer.getAttribute("height")}`));
  addEventListener("afterprint", () => {
    closed.forEach((fold) => (fold.open = false));
    layers.forEach((layer) => layer.removeAttribute("viewBox"));
  }, { once: true });
}

// An older browser keeps the report as it is without scripts.
const started = "DecompressionStream" in window
  ? [...[...document.querySelectorAll(".explorer")].map(startExplorer), ...[...document.querySelectorAll(".curve")].map(startCurve)]
  : [];
Promise.all(started).then(() => {
  addEventListener("beforeprint", prepareToPrint);
  document.body.dataset.ready = "";
});
