// Lines on a logarithmic scale, drawn by dygraphs. It is given numbers only: names go in our own legend.

import { el, fill, placeholder } from "./dom.js";
import { number, power } from "./words.js";

// Told apart with any colour vision, on light and dark alike.
export const COLORS = ["#2f86a6", "#d9822b", "#8a63b8", "#4a9b62", "#c9526b"];
export const FAINT = "#9aa3ab";

const MOST_DOTS = 60;
const MOST_IN_LEGEND = 8;

// At least wide enough to hold two ticks.
function decadeRange(rows) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of rows.flatMap((row) => row.slice(1))) {
    if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  const margin = Math.max((high - low) / 20, (0.8 - (high - low)) / 2);
  return [low - margin, high + margin];
}

// Powers of ten, with 2 and 5 between them where there is room.
function decadeTicks([low, high]) {
  const stride = Math.ceil((high - low) / 6);
  const ticks = [];
  for (let decade = Math.floor(low / stride) * stride; decade <= high; decade += stride) {
    if (high - low > 2.5) {
      ticks.push({ v: decade, label: decade === 0 ? "1" : decade === 1 ? "10" : power(decade) });
    } else {
      ticks.push(
        ...[1, 2, 5].map((k) => ({ v: decade + Math.log10(k), label: number(k * 10 ** decade, 2) })),
      );
    }
  }
  return ticks.filter(({ v }) => v >= low && v <= high);
}

const linearTicks = (whole) => (low, high, pixels) => {
  const least = Math.max(((high - low) * 64) / Math.max(pixels, 64), whole ? 1 : 1e-9);
  const unit = 10 ** Math.floor(Math.log10(least));
  const stride = unit * [1, 2, 5, 10].find((times) => unit * times >= least);
  const ticks = [];
  for (let k = Math.max(0, Math.ceil(low / stride)); k * stride <= high; k++) {
    ticks.push({ v: k * stride, label: number(k * stride, 4) });
  }
  return ticks;
};

// One row for each x, with the logarithm of each line's value there. NaN breaks a line; null is passed over.
function tabulate(lines) {
  const rows = new Map();
  lines.forEach(({ points }, index) => {
    for (const [x, y] of points) {
      if (!rows.has(x)) rows.set(x, [x, ...lines.map(() => null)]);
      rows.get(x)[index + 1] = y > 0 ? Math.log10(y) : NaN;
    }
  });
  const table = [...rows.values()].sort((a, b) => a[0] - b[0]);
  return table.some((row) => row.slice(1).some(Number.isFinite)) ? table : [];
}

// Its own legend needs inline styles, which the content security policy forbids.
Dygraph.PLUGINS = Dygraph.PLUGINS.filter((plugin) => plugin !== Dygraph.Plugins.Legend);

const STYLE = {
  interactionModel: {}, // leaves dragging to the page, so that a phone can scroll
  connectSeparatedPoints: true,
  gridLineColor: "#8b949c",
  gridLineWidth: 0.25,
  axisLineColor: "transparent",
  axisLabelFontSize: 12,

  pointSize: 2,
  highlightCircleSize: 4,
  xRangePad: 10,
  yRangePad: 4,
  rightGap: 14,
};

export class Chart {
  #plot = el("div.plot");
  #frame = el("div.frame", { role: "img" }, this.#plot);
  #note = el("div.over");
  #legend = el("ul.legend");
  #graph = null;
  #lines = [];
  #axis = "";

  constructor(title, signal, control) {
    this.#frame.ariaLabel = `${title}, on a logarithmic scale. The latest values follow.`;
    const stage = el("div.stage", this.#frame, this.#note);
    this.element = el("figure.card", el("figcaption", el("h2", title), control), stage, this.#legend);
    const observer = new ResizeObserver(() =>
      this.#graph?.resize(this.#frame.clientWidth, this.#frame.clientHeight),
    );
    observer.observe(this.#frame);
    signal.addEventListener("abort", () => {
      observer.disconnect();
      this.#clear();
    });
  }

  // Each line is { name, color, points, dashed }. `excuse` is shown if there is nothing to draw.
  draw(lines, axis, excuse) {
    const rows = tabulate(lines);
    [this.#lines, this.#axis] = [lines, axis];
    fill(this.#note, !rows.length && placeholder(excuse));
    this.#describe();
    if (!rows.length || !this.element.isConnected) return this.#clear();
    if (this.#graph) return this.#graph.updateOptions({ ...this.#options(rows), file: rows });
    const size = { width: this.#frame.clientWidth, height: this.#frame.clientHeight };
    this.#graph = new Dygraph(this.#plot, rows, { ...STYLE, ...size, ...this.#options(rows) });
  }

  #clear() {
    this.#graph?.destroy();
    this.#graph = null;
  }

  #options(rows) {
    const range = decadeRange(rows);
    const ticks = decadeTicks(range);
    const style = ({ color, dashed, points }) => ({
      color,
      strokePattern: dashed ? [3, 3] : null,
      strokeWidth: dashed ? 1 : 1.75,
      drawPoints: !dashed && points.length <= MOST_DOTS,
    });
    return {
      labels: ["x", ...this.#lines.map((_, index) => `y${index}`)],
      series: Object.fromEntries(this.#lines.map((line, index) => [`y${index}`, style(line)])),
      axes: {
        x: { drawGrid: false, axisLabelWidth: 44, ticker: linearTicks(this.#axis !== "Seconds") },
        y: {
          valueRange: range,
          ticker: () => ticks,
          axisLabelWidth: 7 * Math.max(4, ...ticks.map(({ label }) => label.length)),
        },
      },
      highlightCallback: (_, x) => this.#describe(x),
      unhighlightCallback: () => this.#describe(),
    };
  }

  // The value of each line under the pointer, or else at its end.
  #describe(x = Infinity) {
    const entry = ({ name, color, points, dashed, summary }) => {
      const key = el(dashed ? "i.dashed" : "i");
      key.style.borderColor = color;
      const value = points.findLast((point) => point[0] <= x)?.[1];
      const shown = value !== undefined && !(summary && x === Infinity);
      return el("li", key, el("bdi", name), shown && el("b", number(value)));
    };
    const more = this.#lines.length - MOST_IN_LEGEND;
    const entries = this.#lines.slice(0, MOST_IN_LEGEND).map(entry);
    fill(this.#legend, entries, more > 0 && el("li", `and ${more} more`));
    const drawn = this.#lines.some(({ points }) => points.length);
    this.#frame.dataset.axis = !drawn
      ? ""
      : x === Infinity
        ? this.#axis
        : `${this.#axis} ${number(x, Number.isInteger(x) ? 9 : 3)}`;
  }
}
