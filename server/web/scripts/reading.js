// How a file was read, and the choices that change it.

import { el, facts, field, filledIn, input, notice, select } from "./dom.js";
import { count, describeDataset } from "./words.js";

const LISTS = ["missing", "columns", "ignoreColumns"];
const DETECT = { placeholder: "Detect" };
const WHOLE = { ...DETECT, type: "number", min: 0 };

export function readingForm(onChange) {
  const fields = [
    field(
      "Layout",
      select("layout", {
        "": "Detect",
        long: "Long: a cell a line",
        wide: "Wide: a row a line",
      }),
    ),
    field("First line", select("header", { "": "Detect", true: "Headings", false: "Data" })),
    field(
      "Duplicates",
      select("duplicates", { "": "Refuse", mean: "Take the mean", last: "Take the last", sum: "Add them" }),
    ),
    field("Missing values", input("missing", { placeholder: "e.g. -999; n/a" })),
    field("Delimiter", input("delimiter", DETECT)),
    field("Decimal mark", select("decimal", { "": "Detect", ".": "Point", ",": "Comma" })),
    field("Lines to skip", input("skipLines", WHOLE)),
    field("Label columns", input("labelColumns", WHOLE)),
    field("Row; column; value", input("columns", { placeholder: "e.g. user; item; score" })),
    field("Columns to ignore", input("ignoreColumns", { placeholder: "e.g. id; notes" })),
    field("Encoding", input("encoding", DETECT)),
    field("Sheet", input("sheet", { placeholder: "Of a workbook" })),
    field("Array", input("variable", { placeholder: "Of a .mat or .npz" })),
  ];
  const form = el("form", el("details", el("summary", "Read it differently"), el("div.fields", fields)));
  form.onchange = onChange;
  form.onsubmit = (event) => event.preventDefault();
  return form;
}

export function readOptionsIn(form) {
  const options = filledIn(form);
  for (const name of LISTS.filter((list) => list in options)) {
    options[name] = options[name]
      .split(";")
      .map((item) => item.trim())
      .filter(Boolean);
  }
  return options;
}

export function readingReport(dataset) {
  const { report } = dataset;
  const names = (list) => list.map((name, index) => [index > 0 && ", ", el("bdi", name)]);
  return [
    el("p.lead", describeDataset(dataset)),
    el("p.muted", report.summary),
    facts("settings", [
      report.ignoredColumns.length > 0 && ["Left out", names(report.ignoredColumns)],
      report.mergedDuplicates > 0 && ["Repeats merged", count(report.mergedDuplicates)],
    ]),
    report.warnings.map((warning) => notice("warning", "Check this", warning)),
  ];
}
