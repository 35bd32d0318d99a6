// Measures the page as the browser laid it out, and leaves the findings in its title.
const isClipped = (text) => {
  const [inner, outer] = [text, text.ownerSVGElement].map((element) => element.getBoundingClientRect());
  return inner.left < outer.left || inner.right > outer.right || inner.top < outer.top || inner.bottom > outer.bottom;
};
document.title = JSON.stringify({
  charts: [...document.querySelectorAll("svg")].filter((chart) => chart.getBoundingClientRect().height > 80).length,
  scripts: document.scripts.length,
  requests: document.querySelectorAll("[src], [href]").length + performance.getEntriesByType("resource").length,
  clipped: [...document.querySelectorAll("svg text")].filter(isClipped).map((text) => text.textContent),
  scrollsSideways: document.documentElement.scrollWidth > innerWidth,
  paper: getComputedStyle(document.querySelector(".paper")).fill,
});
