// Draws the charts one at a time, so that the top of a long page can be read at once.
(async () => {
  const axis = {
    gridcolor: "#edf1f5", linecolor: "#cbd5e1", zerolinecolor: "#cbd5e1", automargin: true,
    ticklabelstandoff: 4, exponentformat: "SI", hoverformat: ",.5~r", title: { standoff: 8, font: { size: 13 } },
  };
  const template = {
    layout: {
      font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#334155" },
      margin: { l: 56, r: 28, t: 24, b: 44 },
      legend: { orientation: "h", x: 0, y: 1.01, yanchor: "bottom", tracegroupgap: 0 },
      hoverlabel: { namelength: 40 },
      xaxis: axis,
      yaxis: axis,
    },
  };
  const config = {
    responsive: true,
    displaylogo: false,
    modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
    toImageButtonOptions: { format: "svg" },
  };
  for (const chart of document.querySelectorAll(".chart")) {
    const { data, layout } = JSON.parse(chart.firstElementChild.textContent);
    chart.replaceChildren();
    chart.style.height = `${layout.height ?? 340}px`;
    await Plotly.newPlot(chart, data, { height: 340, ...layout, template }, config).catch(console.error);
    await new Promise((resume) => setTimeout(resume));
  }
  document.body.dataset.drawn = "all";
})();
