// Something to try: waves that make a matrix of rank 5, with a quarter of its cells kept.
export function exampleFile() {
  const value = (x, y) =>
    Math.sin(7 * x + 4 * y) +
    0.5 * Math.cos(11 * x - 15 * y) +
    2.5 * Math.exp(-40 * ((x - 0.6) ** 2 + (y - 0.4) ** 2));
  const steps = (length) => Array.from({ length }, (_, index) => index);
  const [rows, cols] = [steps(80), steps(150)];
  const line = (row) => [
    `y${row}`,
    ...cols.map((col) => (Math.random() < 0.25 ? value(col / 150, row / 80) : "")),
  ];
  const table = [["", ...cols.map((col) => `x${col}`)], ...rows.map(line)];
  return new File([table.join("\n")], "waves.csv");
}
