// From a file, or a dataset that the server already has, to a job.

import { get, newId, post, remove, uploadFile } from "./api.js";
import { blame, el, fill, loading, notice } from "./dom.js";
import { exampleFile } from "./example.js";
import { HeatMaps } from "./heat_map.js";
import { readOptionsIn, readingForm, readingReport } from "./reading.js";
import { SettingsForm } from "./settings_form.js";
import { bytes, titleOf } from "./words.js";

// The server expires whatever this fails to delete.
const discard = (name) => name && remove(name).catch(() => {});

function preview(dataset, signal) {
  const maps = new HeatMaps(dataset);
  maps.showInput(signal);
  return maps.input.element;
}

const heading = (title, about, action) =>
  el(
    "header.heading",
    el("div", el("h1", el("bdi", title)), el("p.muted", about)),
    el("div.actions", action),
  );

// The file is sent once, and then read as often as the choices change.
class Draft {
  #report = el("div.stack");
  #preview = el("div");
  #choices = readingForm(() => this.#read());
  #upload = `uploads/${newId()}`;
  #reading = null;
  #spare = null; // a dataset that no job has been asked for

  constructor(file, signal) {
    Object.assign(this, { file, signal });
    this.settings = new SettingsForm(signal, () => (this.#spare = null));
    this.#choices.hidden = true;
    signal.addEventListener("abort", () => {
      this.#reading?.abort();
      [this.#upload, this.#spare].forEach(discard);
    });
  }

  element() {
    const reading = el("section.card.stack", el("h2", "How it was read"), this.#report, this.#choices);
    return el("div.pair.uneven", el("div.stack", reading, this.settings.element), this.#preview);
  }

  async send() {
    const bar = el("progress", { max: this.file.size, value: 0, ariaLabel: "Upload" });
    fill(this.#report, el("p.muted", "Uploading…"), bar);
    try {
      await uploadFile(this.file, this.#upload.split("/")[1], (sent) => (bar.value = sent), this.signal);
    } catch (error) {
      return fill(this.#report, notice("error", "The file could not be uploaded", error.message));
    }
    this.#choices.hidden = false;
    await this.#read();
  }

  async #read() {
    this.#reading?.abort();
    const { signal } = (this.#reading = new AbortController());
    discard(this.#spare);
    this.#spare = null;
    this.settings.use(null);
    fill(this.#report, loading("Reading…"));
    fill(this.#preview);
    try {
      const request = { upload: this.#upload, readOptions: readOptionsIn(this.#choices) };
      this.#show(await post("datasets:import", request, signal), signal);
    } catch (error) {
      if (signal.aborted) return;
      fill(this.#report, notice("error", "The file could not be read", error.message));
      this.#choices.firstChild.open = true;
      blame(this.#choices, error);
    }
  }

  #show(dataset, signal) {
    this.#spare = dataset.name;
    fill(this.#report, readingReport(dataset));
    fill(this.#preview, preview(dataset, signal));
    blame(this.#choices, null);
    this.settings.use(dataset);
  }
}

function welcome(picker, onExample) {
  return [
    heading("New job", "Recover a low-rank matrix from incomplete, indirect or corrupted measurements."),
    el(
      "section.drop-zone",
      el("img", { src: "ui/icon.svg", alt: "", width: 44, height: 44 }),
      el("h2", "Drop a file here"),
      el("p.muted", "A table with holes, a list of ratings, or arrays of measurements."),
      el(
        "div.actions",
        el("button.primary", { onclick: () => picker.click() }, "Choose a file"),
        el("button", { onclick: onExample }, "Try an example"),
      ),
      el("small", "CSV or TSV, long or wide · Excel · Matrix Market · NumPy · MATLAB"),
    ),
  ];
}

// A file may be dropped anywhere on the page.
function acceptDrops(main, onFile, signal) {
  for (const type of ["dragover", "dragleave", "drop"]) {
    const listener = (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      main.classList.toggle("dragging", type === "dragover");
      if (type === "drop") onFile(event.dataTransfer.files[0]);
    };
    window.addEventListener(type, listener, { signal });
  }
}

export function showNewJob(main, signal) {
  let current = null;
  const open = (file) => {
    if (!file) return;
    current?.abort();
    current = new AbortController();
    const draft = new Draft(file, current.signal);
    const another = el("button.quiet", { onclick: () => picker.click() }, "Choose another file");
    fill(main, heading(file.name, bytes(file.size), another), draft.element(), picker);
    picker.value = "";
    main.focus();
    draft.send();
  };
  const picker = el("input", { type: "file", hidden: true, onchange: () => open(picker.files[0]) });
  signal.addEventListener("abort", () => current?.abort());
  acceptDrops(main, open, signal);
  fill(
    main,
    welcome(picker, () => open(exampleFile())),
    picker,
  );
}

export async function showDataset(main, name, signal) {
  const dataset = await get(name, signal);
  const settings = new SettingsForm(signal);
  const reading = el("section.card.stack", el("h2", "How it was read"), readingReport(dataset));
  settings.use(dataset);
  fill(
    main,
    heading(titleOf(dataset), "Another job on the same data"),
    el("div.pair.uneven", el("div.stack", reading, settings.element), preview(dataset, signal)),
  );
}
