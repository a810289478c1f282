// A small line chart. Each line is {points: [[x, y], ...], color, dashed}.

const CHART_MARGIN = { left: 52, right: 12, top: 9, bottom: 18 };

class Chart {
  constructor(unit, logarithmic) {
    Object.assign(this, { unit, logarithmic, canvas: element("canvas") });
  }

  setLines(lines, end) {
    Object.assign(this, { lines, end: end || 1 });
    const values = lines.flatMap((line) => line.points.map(([, y]) => this.warp(y))).filter(Number.isFinite);
    const most = values.length ? Math.max(...values) : 0, least = this.logarithmic && values.length ? Math.min(...values) : 0;
    const gap = this.logarithmic ? Math.ceil((most - least) / 4) || 1 : roundUp((most || 1) / 4);
    // A logarithmic axis gets one more line, at the bottom, for zeros.
    this.zeros = this.logarithmic && lines.some((line) => line.points.some(([, y]) => y === 0));
    const first = Math.floor(least / gap) - this.zeros, last = Math.max(Math.ceil(most / gap + 0.02), first + 1);
    this.ticks = Array.from({ length: last - first + 1 }, (_, index) => (first + index) * gap);
  }

  warp(value) {
    return this.logarithmic ? Math.log10(value) : value;
  }

  get plotWidth() {
    return this.canvas.clientWidth - CHART_MARGIN.left - CHART_MARGIN.right;
  }

  /** The x under a pointer event. */
  valueAt(event) {
    return clamp((event.offsetX - CHART_MARGIN.left) / this.plotWidth, 0, 1) * this.end;
  }

  draw(cursor = null) {
    const context = freshContext(this.canvas), { left, top, bottom } = CHART_MARGIN, { ticks } = this;
    const base = this.canvas.clientHeight - bottom;
    const toX = (x) => left + x / this.end * this.plotWidth;
    const toY = (y) => base - (y - ticks[0]) / (ticks.at(-1) - ticks[0]) * (base - top);
    const stroke = (points, strokeStyle, lineWidth, dashed) => {
      Object.assign(context, { strokeStyle, lineWidth });
      context.setLineDash(dashed ? [5, 3] : []);
      context.beginPath();
      trace(context, points);
      if (points.length === 1) context.arc(...points[0], 1.5, 0, 2 * Math.PI);
      context.stroke();
    };
    Object.assign(context, { fillStyle: COLORS.muted, textAlign: "right" });
    for (const tick of ticks) {
      stroke([[left, toY(tick)], [toX(this.end), toY(tick)]], COLORS.grid, 1);
      const plain = tick >= 1e5 ? tick.toExponential(1).replace(/\.0|\+/g, "") : figure(tick);
      context.fillText(!this.logarithmic ? plain : this.zeros && tick === ticks[0] ? "0" : `1e${tick}`, left - 6, toY(tick) + 4);
    }
    context.textAlign = "center";
    const gap = this.unit ? roundUp(this.end / 6) : Math.max(roundUp(this.end / 6), 1);
    for (let x = 0; x <= this.end * 1.001; x += gap) context.fillText(figure(x) + this.unit, toX(x), base + 13);
    for (const { points, color, dashed } of this.lines) {
      stroke(points.map(([x, y]) => [toX(x), Math.min(toY(this.warp(y)), base)]), color, 1.5, dashed);
    }
    if (cursor !== null) stroke([[toX(cursor), top - 3], [toX(cursor), base]], COLORS.ink, 1);
  }
}
