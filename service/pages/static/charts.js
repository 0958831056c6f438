// Figures arrive as JSON beside their place on the page, so that no script has to be written around users' text.
for (const place of document.querySelectorAll(".chart")) {
  const { data, layout } = JSON.parse(place.nextElementSibling.textContent);
  Plotly.newPlot(place, data, layout, { displayModeBar: false, responsive: true });
}
