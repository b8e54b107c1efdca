// Runs Ruff's WebAssembly build, which has no command line of its own: node ruff.mjs check|format FILE...
import { readFileSync, writeFileSync } from "node:fs";
import { PositionEncoding, Workspace } from "@astral-sh/ruff-wasm-nodejs";

const [mode, ...files] = process.argv.slice(2);
const settings = JSON.parse(readFileSync(new URL("ruff.json", import.meta.url), "utf8"));
const ruff = new Workspace(settings, PositionEncoding.Utf32);

function complain(text) {
  console.error(text);
  process.exitCode = 1;
}

function check(file, source) {
  for (const { start_location: at, code, message } of ruff.check(source)) {
    complain(`${file}:${at.row}:${at.column}: ${code} ${message}`);
  }
  if (ruff.format(source) !== source) complain(`${file}: not formatted; run ./dev format`);
}

for (const file of files) {
  const source = readFileSync(file, "utf8");
  try {
    if (mode === "format") writeFileSync(file, ruff.format(source));
    else check(file, source);
  } catch (error) {
    complain(`${file}: ${error.message}`);
  }
}
