// Colour scales for heat maps.

const RAMPS = {
  sequential: [
    [23, 37, 74],
    [33, 87, 128],
    [47, 140, 156],
    [121, 190, 160],
    [240, 232, 172],
  ],
  diverging: [
    [28, 78, 128],
    [104, 162, 196],
    [240, 238, 232],
    [226, 153, 96],
    [158, 58, 38],
  ],
  grey: [
    [0, 0, 0],
    [255, 255, 255],
  ],
};

const CLIPPED_SHARE = 0.005; // at each end, so that a few outliers do not wash the rest out

// [red, green, blue] at a place from 0 to 1.
export function shade(ramp, place) {
  const stops = RAMPS[ramp];
  const at = Math.min(Math.max(place, 0), 1) * (stops.length - 1);
  const below = Math.min(Math.floor(at), stops.length - 2);
  return stops[below].map((start, channel) => start + (stops[below + 1][channel] - start) * (at - below));
}

// Values well to both sides of zero get a scale that is centred on it.
export function scaleFor(values, ramp) {
  const sorted = values.filter(Number.isFinite).sort();
  const clipped = Math.floor(sorted.length * CLIPPED_SHARE);
  let [low, high] = [sorted[clipped] ?? 0, sorted.at(-1 - clipped) ?? 0];
  if (low === high) [low, high] = [sorted[0] ?? 0, sorted.at(-1) ?? 0];
  const reach = Math.max(-low, high);
  if (!ramp && Math.min(-low, high) > reach / 5) return { ramp: "diverging", low: -reach, high: reach };
  return { ramp: ramp ?? "sequential", low, high };
}

export const placeOn = ({ low, high }, value) =>
  low === high ? 0.5 : (value / 2 - low / 2) / (high / 2 - low / 2);
