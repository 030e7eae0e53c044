"use strict";

const number = (x) => Number(x.toPrecision(3)).toLocaleString("en-US", { maximumSignificantDigits: 3 });
const oneIn = (n) => "1 in " + (n < 1e6 ? number(n) : n < 1e9 ? number(n / 1e6) + " million" : number(n / 1e9) + " billion");
const share = (x) => (x < 1e-12 ? "next to none" : x < 1e-5 ? oneIn(1 / x) : number(100 * x) + "%");
const seconds = (s) => (s >= 1 || s === 0 ? number(s) + " s" : s >= 1e-3 ? number(1e3 * s) + " ms" : number(1e6 * s) + " µs");

// read words one key of a curve at a size, or returns null where the curve does not reach.
// Between two points it goes straight on log scales, and says that it did.
function read(points, key, size, format) {
  const known = points.filter((p) => p[key] !== null);
  const above = known.find((p) => p.size >= size);
  const below = known.findLast((p) => p.size <= size);
  if (!above || !below) return null;
  const [from, to] = [below[key], above[key]];
  if (format(from) === format(to)) return format(from);
  if (from === 0 || to === 0) return "at most " + format(Math.max(from, to));
  const value = format(from * (to / from) ** (Math.log(size / below.size) / Math.log(above.size / below.size)));
  return value.startsWith("next to") ? value : "about " + value;
}

function describe(curve, size) {
  const loss = (x) => (x === 0 ? "none" : share(x));
  const replay = read(curve.points, "replay", size, loss);
  const reacting = read(curve.reacting ?? [], "loss_ratio", size, loss);
  if (replay === null) return "That is off the plot. The command pipeline replay takes any size.";
  const model = read(curve.points, "model", size, share);
  const mean = read(curve.delays ?? [], "mean_s", size, seconds);
  return (reacting ? `Senders that react lose ${reacting}. ` : "") +
    `${curve.reacting ? "In a replay it" : "It"} drops ${replay} of the captured packets${model ? `, and ${model} by the model` : ""}. ` +
    `A packet waits ${mean ? mean + " on average, and " : ""}at most ${seconds(size * curve.full_s)}.`;
}

// addCursor draws a line on a plot, and returns the function that moves it to a size.
function addCursor(plot) {
  const [left, right, least, most] = plot.dataset.frame.split(" ").map(Number);
  const line = plot.appendChild(document.createElementNS(plot.namespaceURI, "path"));
  line.classList.add("cursor");
  return (size) => {
    const x = left + ((right - left) * Math.log(size / least)) / Math.log(most / least);
    line.setAttribute("d", x >= left && x <= right ? `M${x} 2V${plot.viewBox.baseVal.height - 34}` : "");
  };
}

for (const control of document.querySelectorAll(".control")) {
  const curve = JSON.parse(control.querySelector("script").textContent);
  if (!curve.points?.length) continue;
  const [field, slider] = control.querySelectorAll("input");
  const cursors = [...document.querySelectorAll(`figure[id$="-by-${curve.unit}"] .chart`)].map(addCursor);
  const least = curve.points[0].size;
  const span = Math.log(curve.points.at(-1).size / least);
  const show = () => {
    const size = Math.round(field.valueAsNumber);
    control.querySelector("output").value = describe(curve, size);
    cursors.forEach((move) => move(size));
  };
  field.oninput = () => {
    slider.value = (slider.max * Math.log(field.valueAsNumber / least)) / span;
    show();
  };
  slider.oninput = () => {
    field.value = Math.round(least * Math.exp((span * slider.value) / slider.max));
    show();
  };
  field.value = curve.start;
  field.oninput();
  control.hidden = false;
}

for (const lines of navigator.clipboard ? document.querySelectorAll(".paste") : []) {
  const button = Object.assign(document.createElement("button"), { className: "copy", textContent: "Copy" });
  const text = lines.textContent;
  button.onclick = () =>
    navigator.clipboard.writeText(text).then(
      () => (button.textContent = "Copied"),
      () => getSelection().selectAllChildren(lines),
    );
  lines.prepend(button);
}
