// Draws the traces and the spectrum.

const COLOURS = { good: "#8fb8ff", poor: "#ffc145", bad: "#ff6b7a" };
const [TEXT, GRID] = ["#93a0c4", "#273152"];
const LABEL_WIDTH = 62;
// A trace's values are in hundredths of a row.
const STEPS = 100;
const DECIBELS_SHOWN = 60;

/** A pen that draws in CSS pixels, on a cleared canvas. */
function penFor(canvas) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: "12px system-ui, sans-serif", textBaseline: "middle", fillStyle: TEXT, lineJoin: "round" });
  return [pen, width, height];
}

function line(pen, colour, points) {
  pen.strokeStyle = colour;
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
  pen.stroke();
}

export function drawTraces(canvas, { traces, contacts, pointsPerSecond, seconds }, names) {
  const [pen, width, height] = penFor(canvas);
  const row = height / (traces.length + 0.5);
  const x = (ago) => width - ((width - LABEL_WIDTH) * ago) / seconds;
  for (let ago = 1; ago <= seconds; ago++) line(pen, GRID, [[x(ago), 0], [x(ago), height]]);
  pen.font = `${Math.min(12, row)}px system-ui, sans-serif`;
  traces.forEach((values, k) => {
    const middle = row * (k + 0.75);
    pen.fillText(names[k], 0, middle, LABEL_WIDTH - 6);
    const points = values.map((value, t) => [x((values.length - t) / pointsPerSecond), middle - (row * value) / STEPS]);
    line(pen, COLOURS[contacts[k].level], points);
  });
}

export function drawSpectrum(canvas, { frequencies, decibels, contacts }) {
  const [pen, width, height] = penFor(canvas);
  const peaks = decibels.map((values) => Math.max(...values)).sort((a, b) => a - b);
  const top = 10 * Math.ceil(peaks[peaks.length >> 1] / 10 + 0.5);
  const [left, bottom] = [28, height - 18];
  const x = (hertz) => left + ((width - left - 8) * hertz) / frequencies.at(-1);
  const y = (level) => 6 + (bottom - 6) * Math.max(0, Math.min(1, (top - level) / DECIBELS_SHOWN));
  for (let level = top; level >= top - DECIBELS_SHOWN; level -= 20) {
    line(pen, GRID, [[left, y(level)], [width, y(level)]]);
    pen.fillText(level, 0, y(level));
  }
  pen.textAlign = "center";
  for (let hertz = 10; hertz <= frequencies.at(-1); hertz += 10) pen.fillText(hertz, x(hertz), height - 6);
  pen.globalAlpha = 0.6;
  decibels.forEach((values, k) => line(pen, COLOURS[contacts[k].level], values.map((level, f) => [x(frequencies[f]), y(level)])));
}
