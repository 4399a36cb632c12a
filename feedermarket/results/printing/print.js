// Returns an SVG's text or a PNG in base 64. For a PDF, it leaves the figure as the only thing on a page of its size.
async function printFigure(figure, format, pixelsPerInch, dotsPerInch) {
  const plot = document.createElement("div");
  document.body.replaceChildren(plot);
  plot.style.width = `${figure.layout.width}px`;
  await drawFitted(plot, figure, { staticPlot: true });
  const { width, height } = plot.layout;
  const image = await Plotly.toImage(plot, { format: "svg", width, height, imageDataOnly: true });
  Plotly.purge(plot);

  const svg = new DOMParser().parseFromString(image, "image/svg+xml").documentElement;
  const [wide, high] = [width, height].map(pixels => `${((72 * pixels) / pixelsPerInch).toFixed(2)}pt`);
  svg.setAttribute("width", wide);
  svg.setAttribute("height", high);
  document.body.replaceChildren(svg);
  svg.querySelectorAll(".node-label").forEach(setOnWhite);
  const text = new XMLSerializer().serializeToString(svg);
  if (format === "svg") return text;
  if (format === "png") return asPng(text, ...[width, height].map(px => Math.round((px * dotsPerInch) / pixelsPerInch)));

  document.title = "Figure";
  const style = document.createElement("style");
  style.textContent = `@page { size: ${wide} ${high}; margin: 0 } body { margin: 0 } svg { display: block }`;
  document.body.replaceChildren(style, svg);
  return null;
}

// A Sankey's labels lie on its links. On a screen a shadow parts them, which a PDF could hold only as a bitmap.
function setOnWhite(label) {
  label.style.textShadow = "";
  const { x, y, width, height } = label.getBBox();
  const ground = document.createElementNS(label.namespaceURI, "rect");
  const place = { x: x - 1, y, width: width + 2, height, transform: label.getAttribute("transform") ?? "" };
  for (const entry of Object.entries({ ...place, rx: 2, fill: "white", "fill-opacity": 0.85 })) {
    ground.setAttribute(...entry);
  }
  label.before(ground);
}

async function asPng(svgText, width, height) {
  const picture = new Image();
  await new Promise((onload, onerror) => {
    Object.assign(picture, { onload, onerror, src: `data:image/svg+xml,${encodeURIComponent(svgText)}` });
  });
  const canvas = Object.assign(document.createElement("canvas"), { width, height });
  const context = canvas.getContext("2d");
  context.fillStyle = "white";
  context.fillRect(0, 0, width, height);
  context.drawImage(picture, 0, 0, width, height);
  return canvas.toDataURL("image/png").split(",")[1];
}
