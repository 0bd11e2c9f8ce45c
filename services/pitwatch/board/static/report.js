// Draws the documents that `pitwatch report` has put in this file.

const report = JSON.parse($("#report").textContent);
const page = new Page({
  products: async () => report,
  product: async (code) => report.products[code],
  day: async (code, date) => report.days[code][date],
});

$("#link").textContent = `Report on ${report.sources.join(", ")}`;
$("#link").title = "The chart, events, fixing and alerts are the day's. The rest is as it stood at the end.";
$("#empty").textContent = "The input gave no events.";
page.warn(report.warnings);
page.refresh();
