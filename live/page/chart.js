// One trend. A line is {kind, points, stairs}, a point is [time, value], and a null value is a gap.
const LEFT = 56, RIGHT = 8, TOP = 8, BOTTOM = 20;

function shape(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

function roundValues(low, high, most) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = power * [1, 2, 5, 10].find((factor) => (high - low) / (factor * power) <= most);
  const first = Math.ceil(low / step), count = Math.floor(high / step) - first + 1;
  return Array.from({ length: count }, (_, index) => Number(((first + index) * step).toPrecision(12)));
}

function range(lines) {
  const valuesOf = (some) => some.flatMap((line) => line.points.map((point) => point[1])).filter((v) => v !== null);
  const own = valuesOf(lines.filter((line) => line.kind !== "trip" && line.kind !== "bound"));
  if (!own.length) return [0, 1];
  const least = Math.min(...own), most = Math.max(...own);
  // A bound that is far away would flatten the signal.
  const reach = Math.max(4 * (most - least), 0.25 * Math.abs(most));
  const near = valuesOf(lines.filter((line) => line.kind === "bound")).filter((v) => v > least - reach && v < most + reach);
  const low = Math.min(least, ...near), high = Math.max(most, ...near);
  const margin = Math.max(0.08 * (high - low), 1e-6 * Math.abs(high)) || 1;
  return [low - margin, high + margin];
}

export function draw(svg, lines, start, now, end) {
  const { width, height } = svg.getBoundingClientRect(), [low, high] = range(lines);
  const x = (time) => (LEFT + ((time - start) / (end - start)) * (width - LEFT - RIGHT)).toFixed(1);
  const y = (value) => (TOP + ((high - value) / (high - low)) * (height - TOP - BOTTOM)).toFixed(1);
  const parts = [shape("path", { class: "now", d: `M${x(now)},${TOP}V${height - BOTTOM}` })];
  for (const value of roundValues(low, high, height / 36)) {
    parts.push(shape("path", { class: "grid", d: `M${LEFT},${y(value)}H${width - RIGHT}` }));
    parts.push(shape("text", { x: LEFT - 6, y: y(value), dy: 4, "text-anchor": "end" }, value));
  }
  const [unit, name] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => end - start > 3 * size) ?? [1, "s"];
  for (const age of roundValues((start - now) / unit, 0, Math.max(2, width / 110))) {
    const place = { x: x(now + age * unit), y: height - 4, "text-anchor": "middle" };
    parts.push(shape("text", place, age ? `${age} ${name}` : "now"));
  }
  for (const { kind, points, stairs } of lines) {
    let d = "", joined = false;
    for (const [time, value] of points) {
      const shown = value !== null && value >= low && value <= high;
      if (shown && !joined) d += `M${x(time)},${y(value)}h0`;
      else if (shown) d += stairs ? `H${x(time)}V${y(value)}` : `L${x(time)},${y(value)}`;
      joined = shown;
    }
    parts.push(shape("path", { class: kind, d }));
  }
  svg.replaceChildren(...parts);
}
