// Solves a file in one call, reading the events and the factors as they stream.
//
//     node solve.mjs FILE [http://127.0.0.1:8080/v1]

import { readFile } from "node:fs/promises";
import { basename } from "node:path";
import { createInterface } from "node:readline";
import { Readable } from "node:stream";

const [file, api = "http://127.0.0.1:8080/v1"] = process.argv.slice(2);
const query = new URLSearchParams({ filename: basename(file) });
const response = await fetch(`${api}/solve?${query}`, { method: "POST", body: await readFile(file) });
if (!response.ok) throw new Error((await response.json()).error.message);

const pieces = [];
for await (const line of createInterface({ input: Readable.fromWeb(response.body) })) {
  if (!line.startsWith("data:")) continue;
  const { progress, factors, job, error } = JSON.parse(line.slice(5));
  if (error ?? job?.error) throw new Error((error ?? job.error).message);
  if (progress) console.log(progress.iteration, "residual", progress.relativeResidual.toExponential(1));
  if (factors?.result) pieces.push(factors);
}

function stack(side) {
  const bytes = Buffer.concat(pieces.map((piece) => Buffer.from(piece[side].data, "base64")));
  return new Float64Array(new Uint8Array(bytes).buffer);
}

// U and V are row-major, so the estimate of cell (i, j) is the sum over k of U[i, k] s[k] V[j, k].
const [U, s, V] = [stack("u"), pieces[0].s, stack("v")];
const estimate = (i, j) =>
  s.reduce((sum, value, k) => sum + U[i * s.length + k] * value * V[j * s.length + k], 0);
console.log(`rank ${s.length}: the first cell is ${estimate(0, 0)}`);
