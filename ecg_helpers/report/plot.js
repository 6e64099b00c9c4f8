// Axes on a canvas, in the colours of Okabe and Ito.

const [INK, GREY, BLUE, ORANGE] = ["#222222", "#999999", "#0072B2", "#E69F00"];
const [GREEN, RED, PINK, SKY] = ["#009E73", "#D55E00", "#CC79A7", "#56B4E9"];
const WAVE_COLOURS = [BLUE, ORANGE, GREEN, RED, PINK, SKY];
const CLOCK_STEPS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600];

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

function multiples(low, high, step) {
  return range(Math.ceil(low / step), Math.floor(high / step) + 1).map(
    (k) => +(k * step).toPrecision(12),
  );
}

/** Return limits around some values, that are at least `least` apart. */
function limitsOf(values, least, outliers = 0) {
  const [low, high] = [outliers, 1 - outliers].map((share) => quantile(values, share) ?? 0);
  const margin = Math.max(0.08 * (high - low), (least - high + low) / 2);
  return [low - margin, high + margin];
}

/** Write seconds from the start of the file as h:mm:ss, or as they are in a short recording. */
function clock(seconds, digits = 0) {
  if (fileTime(data.end_s) <= 120) return seconds.toFixed(digits);
  const whole = Math.floor(+seconds.toFixed(digits));
  const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
  const rest = (+seconds.toFixed(digits) % 60)
    .toFixed(digits)
    .padStart(digits ? digits + 3 : 2, "0");
  return fileTime(data.end_s) > 3600
    ? `${hours}:${String(minutes).padStart(2, "0")}:${rest}`
    : `${minutes}:${rest}`;
}

/** Write a time as the axes do, with its unit if it is in seconds. */
function moment(seconds, digits = 3) {
  return clock(seconds, digits) + (fileTime(data.end_s) <= 120 ? " s" : "");
}

/** Call `draw` whenever a canvas is no longer of the size at which it was drawn. */
function onResize(canvas, draw) {
  const isStale = () => canvas.drawnSize.join() !== sizeOf(canvas).join();
  new ResizeObserver(() => isStale() && requestAnimationFrame(draw)).observe(canvas);
}

const sizeOf = (canvas) => [Math.max(canvas.clientWidth, 200), Math.max(canvas.clientHeight, 60)];

class Plot {
  /** Clear a canvas, and give it enough dots to print well. */
  constructor(canvas, xLimits, { top = 8, bottom = 22 } = {}) {
    const [width, height] = sizeOf(canvas);
    const dots = Math.max(devicePixelRatio, 2);
    Object.assign(canvas, { width: width * dots, height: height * dots });
    Object.assign(this, { xLimits, left: 58, right: width - 10, top, bottom: height - bottom });
    this.size = canvas.drawnSize = [width, height];
    this.pen = canvas.getContext("2d");
    this.pen.scale(dots, dots);
    Object.assign(this.pen, { font: "12px system-ui, sans-serif", lineJoin: "round" });
    this.pen.textBaseline = "middle";
  }

  get width() {
    return this.right - this.left;
  }

  x(value) {
    return (
      this.left + (this.width * (value - this.xLimits[0])) / (this.xLimits[1] - this.xLimits[0])
    );
  }

  y(value) {
    const [low, high] = this.yLimits;
    return this.bottom - ((this.bottom - this.top) * (value - low)) / (high - low);
  }

  /** Return the value on the x axis that a pointer is over. */
  under(event) {
    const pixel = event.clientX - this.pen.canvas.getBoundingClientRect().left;
    return (
      this.xLimits[0] + ((pixel - this.left) / this.width) * (this.xLimits[1] - this.xLimits[0])
    );
  }

  text(text, x, y, align = "center", colour = "#555555") {
    Object.assign(this.pen, { textAlign: align, fillStyle: colour });
    this.pen.fillText(text, x, y);
  }

  /** Write over lines, with a white edge that keeps the text readable. */
  label(text, x, y, align, colour) {
    Object.assign(this.pen, { textAlign: align, strokeStyle: "#ffffff", lineWidth: 3 });
    this.pen.strokeText(text, x, y);
    this.text(text, x, y, align, colour);
  }

  box(x, y, width, height, colour) {
    this.pen.fillStyle = colour;
    this.pen.fillRect(x, y, width, height);
  }

  /** Shade from one x to another, at least a pixel wide. */
  band(start, end, colour) {
    if (end < this.xLimits[0] || start > this.xLimits[1]) return;
    const [left, right] = [start, end].map((value) => clamp(this.x(value), this.left, this.right));
    this.box(left, this.top, Math.max(right - left, 1), this.bottom - this.top, colour);
  }

  yAxis(limits, name, apart = 22) {
    this.yLimits = limits;
    const step = roundStep(((limits[1] - limits[0]) * apart) / (this.bottom - this.top));
    for (const value of multiples(...limits, step)) {
      this.box(this.left, this.y(value), this.width, 0.5, "#dddddd");
      this.text(value, this.left - 5, this.y(value), "right");
    }
    this.pen.save();
    this.pen.rotate(-Math.PI / 2);
    this.text(name, -(this.top + this.bottom) / 2, 7);
    this.pen.restore();
  }

  tick(value, label) {
    this.box(this.x(value), this.top, 0.5, this.bottom - this.top + 3, "#dddddd");
    this.text(
      label,
      Math.min(this.x(value), this.right + 10 - 4 * `${label}`.length),
      this.bottom + 11,
    );
  }

  xAxis(name) {
    const step = roundStep(((this.xLimits[1] - this.xLimits[0]) * 55) / this.width);
    for (const value of multiples(...this.xLimits, step)) this.tick(value, value);
    this.text(name, this.left + this.width / 2, this.bottom + 27);
  }

  timeAxis() {
    const least = ((this.xLimits[1] - this.xLimits[0]) * 75) / this.width;
    const step = least < 1 ? roundStep(least) : (CLOCK_STEPS_S.find((s) => s >= least) ?? 86400);
    const digits = Math.max(-Math.floor(Math.log10(step)), data.skips.length ? 1 : 0);
    for (const time of multiples(...this.xLimits, step))
      this.tick(time, moment(fileTime(time), digits));
  }

  /** Draw inside the axes only. */
  clipped(draw) {
    this.pen.save();
    this.pen.beginPath();
    this.pen.rect(this.left, this.top, this.width, this.bottom - this.top);
    this.pen.clip();
    draw();
    this.pen.restore();
  }

  /** Join points, and lift the pen at a NaN. */
  line(xs, ys, colour, lineWidth = 1, dashes = []) {
    this.clipped(() => {
      Object.assign(this.pen, { strokeStyle: colour, lineWidth });
      this.pen.setLineDash(dashes);
      this.pen.beginPath();
      ys.forEach((y, i) => {
        if (Number.isFinite(y))
          this.pen[Number.isFinite(ys[i - 1]) ? "lineTo" : "moveTo"](this.x(xs[i]), this.y(y));
      });
      this.pen.stroke();
    });
  }

  dots(xs, ys, colour, size = xs.length > 100 ? 2 : 5) {
    this.clipped(() => {
      ys.forEach((y, i) =>
        this.box(this.x(xs[i]) - size / 2, this.y(y) - size / 2, size, size, colour),
      );
    });
  }
}
