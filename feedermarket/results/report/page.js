const config = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["toImage", "resetScale2d"]],
  toImageButtonOptions: { format: "svg" },
};

(async () => {
  for (const holder of document.querySelectorAll("figure")) {
    const views = JSON.parse(holder.querySelector("script").textContent);
    const plot = holder.querySelector(".plot");
    const chooser = holder.querySelector("select");
    holder.show = () => drawFitted(plot, views[chooser ? chooser.selectedIndex : 0], config);
    chooser?.addEventListener("change", holder.show);
    await holder.show();
  }
  document.body.dataset.drawn = "true";
})();
