// A chart of lines, each with `at`, `values`, `colour` and `width`.

const LEFT = 40, BOTTOM = 16, TOP = 6;

export function drawSpectra(canvas, lines, unit) {
  const { clientWidth: width, clientHeight: height } = canvas, context = canvas.getContext("2d");
  [canvas.width, canvas.height] = [width, height].map((side) => side * devicePixelRatio);
  context.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(context, { font: "11px system-ui, sans-serif", fillStyle: "#586374", lineJoin: "round" });
  const [across, up] = ["at", "values"].map((key) => range(lines.flatMap((line) => line[key])));
  if (!up) return;
  const x = (at) => LEFT + ((at - across[0]) / (across[1] - across[0])) * (width - LEFT - 2);
  const y = (value) => TOP + ((up[1] - value) / (up[1] - up[0])) * (height - TOP - BOTTOM);
  const say = (text, textAlign, ...place) => Object.assign(context, { textAlign }).fillText(text, ...place);
  for (const value of ticks(up)) {
    say(value.toLocaleString("en", { notation: Math.abs(value) > 9999 ? "compact" : "standard", maximumSignificantDigits: 3 }), "right", LEFT - 4, y(value) + 4);
    stroke(context, [[LEFT, y(value)], [width, y(value)]], "#e8ebf0", 1);
  }
  say(unit, "right", LEFT - 8, height - 2);
  for (const at of ticks(across).filter((at) => x(at) < width - 12)) say(at, "center", x(at), height - 2);
  for (const { at, values, colour, width } of lines) {
    // A line breaks where bands are missing.
    const gaps = at.slice(1).map((own, k) => Math.abs(own - at[k]));
    const usual = at.length > 20 ? gaps.toSorted((a, b) => a - b)[gaps.length >> 1] : Infinity;
    const points = values.flatMap((value, k) => [
      ...(gaps[k - 1] > 4 * usual ? [null] : []), value === null ? null : [x(at[k]), y(value)],
    ]);
    stroke(context, points, colour, width);
  }
}

function range(numbers) {
  const known = numbers.filter((value) => value !== null);
  const [low, high] = [Math.min, Math.max].map((pick) => known.reduce((a, b) => pick(a, b), known[0]));
  return known.length ? [low, high > low ? high : low + 1] : null;
}

function ticks([low, high]) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = power * [1, 2, 5, 10].find((times) => (high - low) / (times * power) <= 5.01);
  const first = Math.ceil(low / step), count = Math.floor(high / step) - first + 1;
  return Array.from({ length: count }, (_, k) => Number(((first + k) * step).toPrecision(6)));
}

function stroke(context, points, strokeStyle, lineWidth) {
  Object.assign(context, { strokeStyle, lineWidth }).beginPath();
  points.forEach((point, k) => point && context[points[k - 1] ? "lineTo" : "moveTo"](...point));
  context.stroke();
}
