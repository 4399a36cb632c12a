// Draws one figure so that its words fit, on the page and in print.
async function drawFitted(plot, view, config) {
  const figure = structuredClone(view); // Plotly changes what it is given
  plot.style.height = `${figure.layout.height}px`;
  await Plotly.newPlot(plot, { ...figure, config });
  for (const changesFor of [roomForLegend, wrappedTitles, thinnedBusLabels]) {
    const changes = changesFor(plot, view.layout);
    if (changes.height) plot.style.height = `${changes.height}px`;
    if (Object.keys(changes).length) await Plotly.relayout(plot, changes);
  }
}

// On a narrow page the legend takes many rows. The figure grows by as much, so that the plot keeps its height.
function roomForLegend(plot, layout) {
  const legend = plot.querySelector(".legend .bg");
  const extra = legend ? Math.round(legend.getBBox().height) - 30 : 0;
  return extra > 10 ? { height: layout.height + extra } : {};
}

function wrappedTitles(plot, layout) {
  const changes = {}, frame = plot.getBoundingClientRect();
  for (const axis of ["x", "y"]) {
    const box = plot.querySelector(`.${axis}title`)?.getBoundingClientRect();
    const words = layout[`${axis}axis`]?.title?.text ?? "", middle = words.length / 2;
    const gaps = [...words.matchAll(/ /g)].map(gap => gap.index);
    const [start, end] = axis === "x" ? ["left", "right"] : ["top", "bottom"];
    if (box && gaps.length && (box[start] < frame[start] || box[end] > frame[end])) {
      const at = gaps.reduce((best, gap) => (Math.abs(gap - middle) < Math.abs(best - middle) ? gap : best));
      changes[`${axis}axis.title.text`] = `${words.slice(0, at)}<br>${words.slice(at + 1)}`;
    }
  }
  return changes;
}

// Labels come in the order of their importance.
function thinnedBusLabels(plot, layout) {
  const changes = {}, frame = plot.getBoundingClientRect();
  const kept = [...plot.querySelectorAll(".legend, .colorbar")].map(node => node.getBoundingClientRect());
  const meet = (a, b) => a.left < b.right + 2 && b.left < a.right + 2 && a.top < b.bottom && b.top < a.bottom;
  const hasLabels = layout.annotations?.some(label => label.name === "bus");
  for (const marker of hasLabels ? plot.querySelectorAll(".cartesianlayer .point") : []) {
    const { x, y, width, height } = marker.getBoundingClientRect();
    kept.push(new DOMRect(x + width / 2 - 1, y + height / 2 - 2, 2, 4));
  }
  layout.annotations?.forEach((label, index) => {
    const box = plot.querySelector(`.annotation[data-index="${index}"] text`)?.getBoundingClientRect();
    if (label.name !== "bus" || !box) return;
    if (box.left < frame.left || box.right > frame.right || kept.some(other => meet(box, other))) {
      changes[`annotations[${index}].visible`] = false;
    } else kept.push(box);
  });
  return changes;
}
