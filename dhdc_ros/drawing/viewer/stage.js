// Draws the fleet at one moment, and says what is under the pointer.

const PATH_POINTS = 60000; // shared among the paths
const CROWD = 60; // more paths than this are drawn faintly
const MOST_DROP_LINES = 150;

class Stage {
  constructor(canvas, fleet, camera, room) {
    Object.assign(this, { canvas, fleet, camera, room, hidden: new Set(), hovered: null, finding: null, drawn: [] });
    this.colors = Array.from(fleet.parent, (_, row) => fleet.color(row));
  }

  setFocus(focus) {
    const { fleet } = this, heads = fleet.heads(focus), traced = fleet.traced(focus, heads);
    const count = Math.round(clamp(PATH_POINTS / (traced.length || 1), 20, clamp(fleet.steps, 100, 1000)));
    const line = (row) => Array.from({ length: count + 1 }, (_, i) => fleet.meanWithin(focus, row, i / count * fleet.steps));
    Object.assign(this, { focus, heads, paths: traced.map((row) => ({ row, points: line(row) })) });
  }

  colorOf(row) {
    return this.heads[row] >= 0 ? this.colors[this.heads[row]] : row === this.focus ? COLORS.muted : COLORS.faint;
  }

  draw() {
    const context = freshContext(this.canvas), { fleet, camera } = this;
    this.room.draw(context, this.focus !== ROOT);
    this.drawn = this.visible();
    const cliques = this.drawn.filter(({ row }) => row < fleet.cliques), agents = this.drawn.slice(cliques.length);
    for (const clique of cliques) this.drawClique(context, clique);
    if (!this.hidden.has("paths")) for (const path of this.paths) this.drawPath(context, path);
    if (fleet.dimension === 3) {
      for (const agent of agents) agent.depth = dot(fleet.mean(agent.row), camera.ahead);
      agents.sort((a, b) => b.depth - a.depth);
      if (agents.length <= MOST_DROP_LINES) for (const agent of agents) this.drawDropLine(context, agent);
    }
    for (const agent of agents) this.drawAgent(context, agent);
    context.globalAlpha = 1;
    this.drawFinding(context);
    this.room.drawScale(context);
  }

  /** The rows in view, as ellipses in pixels. What a speck holds is left out. */
  visible() {
    const { fleet, camera } = this, open = new Uint8Array(fleet.cliques), found = [];
    for (let row = 0; row < fleet.size; row++) {
      const parent = fleet.parent[row], isClique = row < fleet.cliques;
      if (parent !== ROOT && !open[parent] && !this.finding?.rows.includes(row)) continue;
      const [x, y] = camera.project(fleet.mean(row)), reach = fleet.reach[row] * camera.scale;
      if (x < -reach || y < -reach || x > camera.width + reach || y > camera.height + reach) continue;
      const hidden = this.hidden.has(isClique ? fleet.level[row] : "agents");
      if (isClique) open[row] = hidden || reach > 5;
      if (hidden || reach > HUGE_PIXELS) continue;
      found.push({ row, x, y, ...(reach < 2 ? { major: reach, minor: reach, angle: 0 } : camera.outline(fleet.shape(row))) });
    }
    return found;
  }

  paint(context, { row, x, y, major, minor, angle }, fill, stroke, width) {
    context.fillStyle = context.strokeStyle = this.colorOf(row);
    context.beginPath();
    context.ellipse(x, y, major, minor, angle, 0, 2 * Math.PI);
    context.globalAlpha = fill;
    if (fill) context.fill();
    Object.assign(context, { globalAlpha: row === this.hovered ? 1 : stroke, lineWidth: row === this.hovered ? 2.5 : width });
    context.stroke();
  }

  drawSpeck(context, { row, x, y, major }, least) {
    const half = Math.max(0.85 * major, least);
    Object.assign(context, { fillStyle: this.colorOf(row), globalAlpha: 0.85 });
    context.fillRect(x - half, y - half, 2 * half, 2 * half);
  }

  drawClique(context, clique) {
    const { fleet } = this, { row, major } = clique, direct = fleet.parent[row] === this.focus;
    if (major < 1.5) return this.drawSpeck(context, clique, direct ? 1.2 : 0.5);
    if (this.heads[row] < 0) return this.paint(context, clique, 0, 0.9, row === this.focus ? 1.5 : 0.8);
    context.setLineDash(direct && !fleet.heldPopulation[row] && major > 8 ? [4, 3] : []);
    this.paint(context, clique, major < 6 ? 0.4 : direct ? 0.08 : 0.12, 0.9, direct ? 1.5 : 0.8);
    context.setLineDash([]);
  }

  drawAgent(context, agent) {
    const direct = this.fleet.parent[agent.row] === this.focus || this.fleet.showsAgents.at(this.focus);
    const halo = agent.major + this.fleet.clearance / 2 * this.camera.scale, few = direct && this.paths.length <= CROWD;
    const disc = (radius, globalAlpha) => {
      Object.assign(context, { fillStyle: this.colorOf(agent.row), globalAlpha });
      context.beginPath();
      context.arc(agent.x, agent.y, radius, 0, 2 * Math.PI);
      context.fill();
    };
    if (halo > 4 && this.fleet.dimension === 2) disc(halo, 0.16);
    if (few && agent.major < 3.5) return disc(3.5, 1);
    if (agent.major < 2) return this.drawSpeck(context, agent, direct ? 1.3 : 0.6);
    this.paint(context, agent, 0.3, 1, agent.major < 5 ? 0.7 : 1.1);
    disc(clamp(agent.major / 3, 1, 3), 1);
  }

  drawDropLine(context, { row, x, y }) {
    const foot = this.camera.project([...this.fleet.mean(row).slice(0, 2), this.room.floor]);
    if (Math.abs(foot[1] - y) > 2 * this.camera.height) return;
    Object.assign(context, { strokeStyle: COLORS.muted, fillStyle: COLORS.muted, globalAlpha: 0.2, lineWidth: 0.7 });
    context.beginPath();
    trace(context, [[x, y], foot]);
    context.stroke();
    context.beginPath();
    context.ellipse(...foot, 3.5, 3.5 * Math.sin(this.camera.pitch), 0, 0, 2 * Math.PI);
    context.fill();
  }

  /** Strong where it has been flown and faint ahead, from a ring at the start to a cross at the goal. */
  drawPath(context, { row, points }) {
    const { fleet, camera } = this, pixels = points.map((point) => camera.projectLocal(point));
    const passed = Math.floor(fleet.step / fleet.steps * (points.length - 1)) + 1, now = camera.project(fleet.mean(row));
    const crowded = this.paths.length > CROWD && row !== this.hovered, size = crowded ? 1.8 : 3;
    const stroke = (alpha, width, ...lines) => {
      Object.assign(context, { strokeStyle: this.colorOf(row), globalAlpha: alpha, lineWidth: width });
      context.beginPath();
      for (const line of lines) trace(context, line);
      context.stroke();
    };
    stroke(row === this.hovered ? 0.9 : crowded ? 0.12 : 0.25, 1, [now, ...pixels.slice(passed)]);
    stroke(crowded ? 0.4 : 0.75, crowded ? 0.8 : 1.4, [...pixels.slice(0, passed), now]);
    const [x, y] = pixels.at(-1);
    stroke(0.9, 1.1, [[x - size, y - size], [x + size, y + size]], [[x - size, y + size], [x + size, y - size]]);
    context.beginPath();
    context.arc(...pixels[0], 0.8 * size, 0, 2 * Math.PI);
    context.stroke();
  }

  /** Ring the members of the margin or violation that was picked. */
  drawFinding(context) {
    Object.assign(context, { strokeStyle: this.finding?.broken ? COLORS.alarm : COLORS.ink, lineWidth: 2 });
    context.setLineDash([5, 3]);
    for (const { x, y, major, minor, angle } of this.drawn.filter(({ row }) => this.finding?.rows.includes(row))) {
      context.beginPath();
      context.ellipse(x, y, major + 5, minor + 5, angle, 0, 2 * Math.PI);
      context.stroke();
    }
    context.setLineDash([]);
  }

  /** The smallest member at a pixel that is large enough to aim at, or null. */
  rowAt(pointerX, pointerY) {
    let best = null;
    for (const shown of this.drawn) {
      const { row, x, y, major, minor, angle } = shown, cosine = Math.cos(angle), sine = Math.sin(angle);
      if (major < 6 && this.fleet.parent[row] !== this.focus && !(row >= this.fleet.cliques && major > 2)) continue;
      const along = (pointerX - x) * cosine + (pointerY - y) * sine, across = (pointerY - y) * cosine - (pointerX - x) * sine;
      if (Math.hypot(along / Math.max(major, 5), across / Math.max(minor, 5)) <= 1 && !(best?.major < major)) best = shown;
    }
    return best && best.row;
  }
}
