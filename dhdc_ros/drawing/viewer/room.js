// What stands still: the grid, maps, obstacles, bounds and the scale bar.

const HUGE_PIXELS = 2e5; // a canvas works in single precision, and draws larger things wrongly

function trace(context, points) {
  points.forEach(([x, y], index) => (index ? context.lineTo(x, y) : context.moveTo(x, y)));
}

/** The part of a polygon that is near the view. */
function clipped(points) {
  for (const [axis, sign] of [[0, 1], [0, -1], [1, 1], [1, -1]]) {
    const room = (point) => HUGE_PIXELS - sign * point[axis];
    points = points.flatMap((point, index, all) => {
      const before = all.at(index - 1), share = room(before) / (room(before) - room(point));
      const crossing = room(before) * room(point) < 0 ? [plus(before, share, plus(point, -1, before))] : [];
      return room(point) >= 0 ? [...crossing, point] : crossing;
    });
  }
  return points;
}

class Room {
  constructor({ room, dimension }, camera, onLoad) {
    Object.assign(this, room, { dimension, camera, floor: room.low[2] });
    this.images = room.maps.map((map) => Object.assign(new Image(), { onload: onLoad, src: map.image }));
  }

  draw(context, following) {
    context.lineWidth = 1;
    if (this.dimension === 2) this.drawAxes(context, following); else this.drawFloor(context);
    this.maps.forEach((map, index) => this.drawMap(context, map.frame, this.images[index]));
    Object.assign(context, { fillStyle: COLORS.obstacle, strokeStyle: COLORS.edge });
    context.globalAlpha = this.dimension === 2 ? 1 : 0.55;
    for (const prism of this.prisms) this.drawPrism(context, prism, true);
    for (const ball of this.balls) this.drawBall(context, ball);
    context.globalAlpha = this.dimension === 2 ? 1 : 0.5;
    context.setLineDash([6, 4]);
    if (this.bounds) this.drawPrism(context, this.bounds, false);
    context.setLineDash([]);
    context.globalAlpha = 1;
  }

  /** Grid lines with their coordinates: the world's, or the offset from the clique that is followed. */
  drawAxes(context, following) {
    const { camera } = this, gap = roundUp(80 / camera.scale);
    Object.assign(context, { strokeStyle: COLORS.grid, fillStyle: COLORS.muted, textAlign: "left" });
    [camera.width, camera.height].forEach((size, axis) => {
      const first = Math.ceil((camera.center[axis] - size / 2 / camera.scale) / gap);
      for (let count = 0; count * gap * camera.scale < size; count++) {
        const value = (first + count) * gap + 0, pixel = Math.round(camera.projectLocal([value, value, 0])[axis]) + 0.5;
        context.beginPath();
        trace(context, axis ? [[0, pixel], [camera.width, pixel]] : [[pixel, 0], [pixel, camera.height]]);
        context.stroke();
        const label = (following && value > 0 ? "+" : "") + figure(value, 12);
        if (!axis && pixel > 50) context.fillText(label, pixel + 3, camera.height - 5);
        if (axis && pixel > 14 && pixel < camera.height - 50) context.fillText(label, 4, pixel - 3);
      }
    });
  }

  drawFloor(context) {
    const { low, high, camera, floor } = this, width = Math.max(high[0] - low[0], high[1] - low[1]);
    if (width * camera.scale > HUGE_PIXELS) return;
    const gap = roundUp(width / 14);
    const [from, to] = [low.map((x) => Math.floor(x / gap)), high.map((x) => Math.ceil(x / gap))];
    const pixel = (x, y) => camera.project([x * gap, y * gap, floor]);
    context.beginPath();
    for (let x = from[0]; x <= to[0]; x++) trace(context, [pixel(x, from[1]), pixel(x, to[1])]);
    for (let y = from[1]; y <= to[1]; y++) trace(context, [pixel(from[0], y), pixel(to[0], y)]);
    context.strokeStyle = "#dde2e8";
    context.stroke();
  }

  drawMap(context, [corner, along, across], image) {
    if (!image.naturalWidth) return;
    const pixel = (point) => this.camera.project([...point, this.floor]), origin = pixel(corner);
    const [u, v] = [along, across].map((side) => plus(pixel(plus(corner, 1, side)), -1, origin));
    context.save();
    context.transform(...u, ...v, ...origin);
    context.imageSmoothingEnabled = Math.hypot(...u) < 1.5 * image.naturalWidth;
    context.drawImage(image, 0, 0, 1, 1);
    context.restore();
    context.beginPath();
    trace(context, clipped([origin, plus(origin, 1, u), plus(plus(origin, 1, u), 1, v), plus(origin, 1, v)]));
    context.closePath();
    context.strokeStyle = COLORS.edge;
    context.stroke();
  }

  drawPrism(context, { outline, bottom, top }, solid) {
    const [lower, upper] = [bottom, top].map((z) => outline.map((point) => this.camera.project([...point, z])));
    const sides = top > bottom ? lower.map((_, i) => [lower.at(i - 1), lower[i], upper[i], upper.at(i - 1)]) : [];
    // Of a solid we see the near sides and the top; of the bounds, from inside, the far sides and the bottom.
    const facing = sides.filter(([before, after]) => after[0] > before[0] === solid), lid = solid ? upper : lower;
    for (const face of [...facing, lid]) {
      context.beginPath();
      trace(context, clipped(face));
      context.closePath();
      if (solid) context.fill();
      if (face === lid || outline.length === 4) context.stroke();
    }
  }

  drawBall(context, [x, y, z, radius]) {
    const { camera } = this, middle = [camera.width / 2, camera.height / 2];
    let center = camera.project([x, y, z]), pixels = radius * camera.scale;
    const away = plus(center, -1, middle), distance = Math.hypot(...away);
    if (distance - pixels > camera.width + camera.height) return;
    if (pixels > HUGE_PIXELS) { // a smaller circle with the same nearest point looks the same
      center = plus(middle, Math.max(distance - pixels + HUGE_PIXELS, 0) / (distance || 1), away);
      pixels = HUGE_PIXELS;
    }
    context.beginPath();
    context.arc(...center, pixels, 0, 2 * Math.PI);
    context.fill();
    context.stroke();
  }

  drawScale(context) {
    const { camera } = this, metres = roundUp(60 / camera.scale), right = camera.width - 16, y = camera.height - 26;
    const left = right - metres * camera.scale;
    Object.assign(context, { strokeStyle: COLORS.ink, fillStyle: COLORS.ink, lineWidth: 1.5, textAlign: "center" });
    context.beginPath();
    trace(context, [[left, y - 4], [left, y], [right, y], [right, y - 4]]);
    context.stroke();
    context.fillText(metres >= 1000 ? `${figure(metres / 1000)} km` : `${figure(metres)} m`, (left + right) / 2, y - 6);
    if (this.dimension === 2) return;
    [..."xyz"].forEach((name, axis) => {
      const tip = (length) => [44 + length * camera.right[axis], y - 14 - length * camera.up[axis]];
      context.beginPath();
      trace(context, [tip(0), tip(24)]);
      context.stroke();
      context.fillText(name, tip(32)[0], tip(32)[1] + 3);
    });
  }
}
