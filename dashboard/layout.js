// Where to draw each node.

/** @typedef {{label: string, x: number, y: number, neighbours: Place[]}} Place */

const PIVOTS = 50;
const PASSES = 30;

/**
 * By the nodes' coordinates if most have them, and otherwise so that distances resemble hop counts.
 * @param {[string, string][]} edges
 * @param {Map<string, {label?: string, x?: number, y?: number}>} nodes
 * @returns {Map<string, Place>}
 */
export function layOut(edges, nodes) {
  const places = new Map();
  const place = (/** @type {string} */ id) => {
    const { label = id, x = NaN, y = NaN } = nodes.get(id) ?? {};
    return places.get(id) ?? places.set(id, { label, x, y: -y, neighbours: [] }).get(id);
  };
  for (const [from, to] of edges) {
    place(from).neighbours.push(place(to));
    place(to).neighbours.push(place(from));
  }
  const all = [...places.values()];
  const known = all.filter(({ x }) => !isNaN(x));
  if (known.length > 1 && known.length >= all.length / 2) complete(all, known);
  else if (all.length) relax(all);
  return places;
}

/** The same numbers on every load, so that the map keeps its shape. */
function seeded() {
  let state = 1;
  return () => (state = (state * 48271) % 2147483647) / 2147483647;
}

/** Puts each node that has no coordinates among its neighbours. @param {Place[]} all @param {Place[]} known */
function complete(all, known) {
  const mean = (/** @type {Place[]} */ places, /** @type {"x" | "y"} */ axis) => places.reduce((sum, place) => sum + place[axis], 0) / places.length;
  if (known.every(({ x, y }) => Math.abs(x) <= 180 && Math.abs(y) <= 85)) {
    const squeeze = Math.cos((mean(known, "y") * Math.PI) / 180);
    for (const place of known) place.x *= squeeze;
  }
  const [x, y, random] = [mean(known, "x"), mean(known, "y"), seeded()];
  const spread = known.reduce((sum, place) => sum + Math.hypot(place.x - x, place.y - y), 0) / known.length;
  const unknown = all.filter((place) => isNaN(place.x)).map((place) => Object.assign(place, { x, y }));
  for (let pass = 0; pass < PASSES; pass++) {
    for (const place of unknown) Object.assign(place, { x: mean(place.neighbours, "x"), y: mean(place.neighbours, "y") });
  }
  for (const place of unknown) {
    place.x += 0.1 * spread * (random() - 0.5);
    place.y += 0.1 * spread * (random() - 0.5);
  }
}

/**
 * The method of Zheng, Pawar and Goodman, "Graph Drawing by Stochastic Gradient Descent". Only the
 * distances to neighbours and to a few pivots count, so the work grows in step with the graph.
 * @param {Place[]} all
 */
function relax(all) {
  const random = seeded();
  const shuffle = (/** @type {unknown[]} */ list) => list.forEach((item, at) => {
    const other = Math.floor(random() * (at + 1));
    [list[at], list[other]] = [list[other], item];
  });
  shuffle(all);
  const pivots = all.slice(0, PIVOTS);
  const terms = all.flatMap((place) => place.neighbours.map((other) => ({ place, other, distance: 1, weight: 1 })));
  let longest = 1;
  for (const pivot of pivots) {
    const hops = new Map([[pivot, 0]]);
    for (const [place, distance] of hops) {
      longest = Math.max(longest, distance);
      for (const next of place.neighbours) if (!hops.has(next)) hops.set(next, distance + 1);
    }
    for (const place of all.filter((place) => place !== pivot)) {
      const distance = hops.get(place) ?? longest + 1;
      terms.push({ place, other: pivot, distance, weight: all.length / pivots.length / distance ** 2 });
    }
  }
  for (const place of all) Object.assign(place, { x: random(), y: random() });
  shuffle(terms);
  for (let pass = 0; pass < PASSES; pass++) {
    const step = longest ** 2 * (0.02 / longest ** 2) ** (pass / (PASSES - 1));
    for (const { place, other, distance, weight } of terms) {
      const [dx, dy] = [place.x - other.x, place.y - other.y];
      const length = Math.sqrt(dx * dx + dy * dy) || 1e-9;
      const pull = (Math.min(1, step * weight) * (length - distance)) / length;
      place.x -= pull * dx + (length < 1e-6 ? random() : 0);
      place.y -= pull * dy;
    }
  }
}
