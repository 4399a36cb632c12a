const config = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["toImage", "resetScale2d"]],
  toImageButtonOptions: { format: "svg" },
};

async function show(plot, view) {
  const figure = structuredClone(view); // Plotly changes what it is given
  plot.style.height = `${figure.layout.height}px`;
  await Plotly.newPlot(plot, { ...figure, config });
  // On a narrow page the legend takes many rows. The figure grows by as much, so that the plot keeps its height.
  const legend = plot.querySelector(".legend");
  const extra = legend ? Math.round(legend.querySelector(".bg").getBBox().height) - 30 : 0;
  if (extra > 10) {
    plot.style.height = `${view.layout.height + extra}px`;
    await Plotly.relayout(plot, { height: view.layout.height + extra });
  }
}

(async () => {
  for (const holder of document.querySelectorAll("figure")) {
    const views = JSON.parse(holder.querySelector("script").textContent);
    const plot = holder.querySelector(".plot");
    const chooser = holder.querySelector("select");
    holder.show = () => show(plot, views[chooser ? chooser.selectedIndex : 0]);
    chooser?.addEventListener("change", holder.show);
    await holder.show();
  }
  document.body.dataset.drawn = "true";
})();
