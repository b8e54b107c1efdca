// The input and the estimate as pictures. The server has cut them into blocks and taken the mean of each.

import { get } from "./api.js";
import { placeOn, scaleFor, shade } from "./colors.js";
import { el, fill, input, loading, placeholder } from "./dom.js";
import { count, number, word } from "./words.js";

const MOST_BANDS = 400;
const TITLES = {
  entries: "Observed entries",
  pattern: "First diffraction pattern",
  estimate: "Estimate",
  image: "Recovered image",
};
const ARROWS = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

function decode({ subject, rows, cols, means, rowLabels, colLabels }) {
  const [height, width] = means.shape.map(Number);
  const values = new Float64Array(Uint8Array.from(atob(means.data), (letter) => letter.charCodeAt(0)).buffer);
  return {
    subject: word(subject),
    rows: Number(rows),
    cols: Number(cols),
    height,
    width,
    values,
    rowLabels,
    colLabels,
  };
}

const isTable = (map) => ["entries", "estimate"].includes(map.subject);

const isWhole = (map) => map.height === map.rows && map.width === map.cols;

// Each column's mean and standard deviation.
function columnMoments({ values, width, height }) {
  return Array.from({ length: width }, (_, col) => {
    const column = Array.from({ length: height }, (_, row) => values[row * width + col]).filter(
      Number.isFinite,
    );
    const mean = column.reduce((sum, value) => sum + value / column.length, 0);
    return [mean, Math.hypot(...column.map((value) => value - mean)) / Math.sqrt(column.length) || 1];
  });
}

function shownValues(map, moments) {
  if (map.subject === "pattern") return map.values.map(Math.log10);
  if (!moments) return map.values;
  return map.values.map(
    (value, index) => (value - moments[index % map.width][0]) / moments[index % map.width][1],
  );
}

// NaN is left transparent.
function paint(canvas, values, width, scale) {
  Object.assign(canvas, { width, height: values.length / width });
  const image = new ImageData(canvas.width, canvas.height);
  values.forEach((value, index) => {
    if (!Number.isNaN(value)) image.data.set([...shade(scale.ramp, placeOn(scale, value)), 255], 4 * index);
  });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

function colorBar({ ramp, low, high }, format) {
  const strip = paint(
    el("canvas"),
    Float64Array.from({ length: 64 }, (_, k) => k),
    64,
    { ramp, low: 0, high: 63 },
  );
  return el("div.color-bar", el("span", format(low)), strip, el("span", format(high)));
}

function nameBand(noun, band, bands, length, labels) {
  const [first, next] = [band, band + 1].map((k) => Math.ceil((k * length) / bands));
  const name = el("bdi", labels[band] ?? `${noun} ${count(first)}`);
  return next - first > 1 ? [name, ` and ${count(next - first - 1)} more`] : name;
}

// Reads out the block under the pointer, or the one that the arrow keys have reached.
function inspectable(canvas, map, caption) {
  const readout = el("p.readout", { ariaLive: "polite" }, caption);
  const marker = el("div.marker", { hidden: true });
  let [row, col] = [0, 0];
  const visit = (toRow, toCol) => {
    [row, col] = [clamp(toRow, 0, map.height - 1), clamp(toCol, 0, map.width - 1)];
    const value = map.values[row * map.width + col];
    const rowName = nameBand("row", row, map.height, map.rows, map.rowLabels);
    const colName = nameBand("column", col, map.width, map.cols, map.colLabels);
    fill(
      readout,
      el("b", Number.isNaN(value) ? "Not observed" : number(value, 5)),
      " at ",
      rowName,
      ", ",
      colName,
    );
    Object.assign(marker.style, {
      top: `${(100 * (row + 0.5)) / map.height}%`,
      left: `${(100 * (col + 0.5)) / map.width}%`,
    });
    marker.hidden = false;
  };
  canvas.onpointermove = ({ offsetX, offsetY }) =>
    visit(
      Math.floor((offsetY / canvas.clientHeight) * map.height),
      Math.floor((offsetX / canvas.clientWidth) * map.width),
    );
  canvas.onkeydown = (event) => {
    if (!ARROWS[event.key]) return;
    event.preventDefault();
    visit(row + ARROWS[event.key][0], col + ARROWS[event.key][1]);
  };
  canvas.onpointerleave = canvas.onblur = () => {
    fill(readout, caption);
    marker.hidden = true;
  };
  const picture = el("div.picture", canvas, marker);
  picture.style.setProperty("--ratio", clamp(map.cols / map.rows, isTable(map) ? 1 : 0.25, 3));
  return [picture, readout];
}

class Panel {
  #title = el("h2");
  #body = el("div.heat-map");
  #control = el("div");
  element = el("figure.card", el("figcaption", this.#title, this.#control), this.#body);
  map = null;

  constructor(title) {
    fill(this.#title, title);
  }

  say(content) {
    fill(this.#body, content);
  }

  offer(control) {
    fill(this.#control, control);
  }

  async load(name, size, signal) {
    this.say(loading("Drawing…"));
    try {
      this.map = decode(await get(`${name}/heatmap?size=${size}`, signal));
    } catch (error) {
      this.say(placeholder(error.status === "NOT_FOUND" ? "It has been deleted." : error.message));
    }
  }

  draw(values, scale, standardised) {
    const { map } = this;
    const title = TITLES[map.subject];
    const caption = isWhole(map)
      ? `${count(map.rows)} × ${count(map.cols)}`
      : `Means of blocks of about ${Math.round(map.rows / map.height)} × ${Math.round(map.cols / map.width)}`;
    const canvas = el("canvas", {
      tabIndex: 0,
      role: "img",
      ariaLabel: `${title}. The arrow keys read out values.`,
    });
    const [picture, readout] = inspectable(paint(canvas, values, map.width, scale), map, caption);
    const format = (value) =>
      number(map.subject === "pattern" ? 10 ** value : value) + (standardised ? " σ" : "");
    fill(this.#title, title);
    this.say([picture, colorBar(scale, format), readout]);
  }
}

export class HeatMaps {
  input = new Panel("Observed entries");
  estimate = new Panel("Estimate");
  #byColumn = input("byColumn", { type: "checkbox", onchange: () => this.#draw() });
  #dataset;
  #size;

  // `dataset` is null if it has been deleted.
  constructor(dataset) {
    this.#dataset = dataset;
    // Blocks of one cell beside blocks of two would show as stripes.
    const large = dataset?.model === "MODEL_ENTRIES" && Math.max(dataset.rows, dataset.cols) > MOST_BANDS;
    this.#size = large ? MOST_BANDS / 2 : MOST_BANDS;
  }

  async showInput(signal) {
    const dataset = this.#dataset;
    this.input.element.hidden = !["MODEL_ENTRIES", "MODEL_DIFFRACTION"].includes(dataset?.model);
    if (this.input.element.hidden) return;
    await this.input.load(dataset.name, this.#size, signal);
    if (this.input.map?.subject === "entries") this.#offerScaling(this.input.map);
    this.#draw();
  }

  async showEstimate(job, signal) {
    await this.estimate.load(job.name, this.#size, signal);
    this.#draw();
  }

  // On one scale, columns in different units would each be a flat stripe.
  #offerScaling(map) {
    if (map.width !== map.cols) return;
    const sizes = columnMoments(map)
      .map(([mean, spread]) => Math.hypot(mean, spread))
      .sort((a, b) => a - b);
    this.#byColumn.checked =
      map.height > map.width && sizes.at(-1) > 10 * sizes[Math.floor(sizes.length / 4)];
    this.input.offer(el("label.check", this.#byColumn, "Scale each column"));
  }

  // Where cell stands beside cell, the same colour means the same value.
  #draw() {
    const observed = this.input.map;
    const moments = this.#byColumn.checked && columnMoments(observed);
    const shared =
      observed?.subject === "entries" && isWhole(observed) && scaleFor(shownValues(observed, moments));
    for (const panel of [this.input, this.estimate].filter(({ map }) => map)) {
      const values = shownValues(panel.map, moments);
      const ramp = { image: "grey", pattern: "sequential" }[panel.map.subject];
      panel.draw(values, shared || scaleFor(values, ramp), Boolean(moments));
    }
  }
}
