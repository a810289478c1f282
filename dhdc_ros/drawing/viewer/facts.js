// The heading and the column beside the picture: the verdict, margins, charts, and how the plan was made.

const PROMISES = {
  separation: "Between agents", obstacle: "To obstacles", bounds: "Inside the bounds", speed: "Under the speed limit",
  acceleration: "Under the acceleration limit", containment: "Inside the parent clique", goal: "Distance from the goal",
  goal_covariance: "Goal variance unused",
};

class Facts {
  /** `viewer` has seek(step) and inspect(finding). */
  constructor(data, fleet, viewer) {
    Object.assign(this, { data, fleet, viewer, timed: [], residuals: null, column: byId("facts") });
    this.addHeading();
    this.addCertificate();
    this.addSeries();
    this.addResiduals();
    this.addStages();
    if (data.notes.length) this.add("Notes from the planner", ...data.notes.map((note) => element("p", {}, note)));
    const ellipses = `Ellipses hold ${figure(100 * data.confidence, 8)}% of each distribution.`
      + (data.dimension === 2 ? " An agent's pale disc adds half the clearance, so no two may overlap." : "");
    this.column.append(element("footer", {}, `${ellipses} Made by dhdc_ros ${data.version}, solver: ${data.solver}.`));
  }

  draw(step) {
    for (const chart of this.timed) chart.draw(step * this.data.step);
    this.residuals?.draw();
  }

  add(title, ...content) {
    this.column.append(element("h2", {}, ...[title].flat()), ...content);
  }

  addHeading() {
    const { data, fleet } = this, cliques = data.levelSizes.reduce((sum, size) => sum + size, 0);
    document.title = `${data.passed ? "" : "NOT CERTIFIED: "}${data.title}`;
    document.body.classList.toggle("failed", !data.passed);
    byId("title").textContent = data.title;
    byId("verdict").textContent = data.passed ? "Certified" : "NOT CERTIFIED";
    byId("summary").textContent = [
      `${counted(data.agents, "agent")} in ${data.dimension}D`,
      cliques ? `${counted(cliques, "clique")} on ${counted(data.levelSizes.length, "level")}` : "one group",
      `${figure(fleet.steps * data.step, 6)} s in ${counted(fleet.steps, "step")}`,
      `effort ${figure(data.effort, 4)} per agent`,
    ].join("  ·  ");
    if (!data.passed) {
      const textContent = `This plan fails its certificate. Do not fly it: ${data.violations[0].message}.`;
      Object.assign(byId("alarm"), { hidden: false, textContent });
    }
    const agents = fleet.size - fleet.cliques;
    if (agents < data.agents) {
      const some = cliques ? ` and ${whole(fleet.cliques)} of ${whole(cliques)} cliques: upper levels and chosen branches` : "";
      const dashed = cliques ? " No agent of a dashed clique is drawn." : "";
      const textContent = `This report draws ${whole(agents)} of ${whole(data.agents)} agents${some}.${dashed} `
        + "The certificate and the charts cover the whole fleet.";
      Object.assign(byId("omitted"), { hidden: false, textContent });
    }
  }

  addCertificate() {
    const { data } = this;
    const button = (finding, broken, ...content) => {
      const onclick = () => this.viewer.inspect({ ...finding, broken });
      return element("button", { className: `finding${broken ? " broken" : ""}`, title: finding.message, onclick }, ...content);
    };
    if (!data.passed) {
      const count = `${data.moreViolations ? "At least " : ""}${counted(data.violationCount, "broken promise")}`;
      const list = data.violations.map((violation) => button(violation, true, violation.message));
      this.add(count + (list.length < data.violationCount ? "; the worst:" : ""), element("div", { id: "violations" }, ...list));
    }
    const rows = data.margins.map((margin) => {
      const { kind, value, unit } = margin, broken = data.violations.some((violation) => violation.kind === kind);
      const shown = Math.abs(value) < 1e-6 ? 0 : kind === "goal" ? -value : value;
      const amount = kind === "goal_covariance" ? `${figure(100 * shown)}%` : `${figure(shown)} ${unit.replace("^2", "²")}`;
      return button(margin, broken, element("span", {}, PROMISES[kind] ?? kind), element("b", {}, amount));
    });
    this.add(["Tightest margins to spare", element("span", { className: "key" }, "click one to see it")], element("div", { id: "margins" }, ...rows));
  }

  key(lines) {
    const swatch = ({ color, dashed }) => element("i", { style: `color: ${color}; border-top-style: ${dashed ? "dashed" : "solid"}` });
    return element("span", { className: "key" }, ...lines.filter((line) => line.name).flatMap((line) => [swatch(line), line.name]));
  }

  addSeries() {
    const { data, fleet } = this, { series } = data;
    const level = (limit) => (limit === null ? [] : [[0, limit], [fleet.steps, limit]]);
    const inSeconds = (points) => points.map(([step, value]) => [step * data.step, value]);
    for (const [title, points, limit, name, about] of [
      ["Nearest distance (m)", series.nearest, series.needed, "needed", "Between the means of the pair with the least to spare"],
      ["Greatest speed (m/s)", series.speed, level(data.speedLimit), "limit", "With its confidence radius"],
      ["Greatest acceleration (m/s²)", series.acceleration, level(data.accelerationLimit), "limit", "Feedback included"],
    ]) {
      if (!points.length) continue;
      const chart = new Chart(" s", false), lines = [{ points: inSeconds(points), color: COLORS.accent }];
      if (limit.length) lines.push({ points: inSeconds(limit), color: COLORS.alarm, dashed: true, name });
      chart.setLines(lines, fleet.steps * data.step);
      const seek = (event) => event.buttons && this.viewer.seek(Math.round(chart.valueAt(event) / data.step));
      Object.assign(chart.canvas, { className: "timed", title: about, onpointerdown: seek, onpointermove: seek });
      this.timed.push(chart);
      this.add([title, this.key(lines)], chart.canvas);
    }
  }

  addResiduals() {
    const histories = this.data.residuals;
    if (!histories.length) return this.add("ADMM residuals", element("p", {}, "The plan records no rounds."));
    const chart = (this.residuals = new Chart("", true));
    const rounds = ({ primal }) => (primal.at(-1)?.[0] ?? 0) + 1, fromOne = (points) => points.map(([x, y]) => [x + 1, y]);
    const lines = ({ primal, dual }) => [
      { points: fromOne(primal), color: COLORS.accent, name: "primal" }, { points: fromOne(dual), color: COLORS.second, name: "dual" },
    ];
    const options = histories.map((history) => element("option", {}, `${history.label}: ${counted(rounds(history), "round")}`));
    const choice = element("select", { ariaLabel: "Stage", title: "The slowest group of each level" }, ...options);
    const show = () => chart.setLines(lines(histories[choice.selectedIndex]), rounds(histories[choice.selectedIndex]));
    choice.selectedIndex = histories.map(rounds).indexOf(Math.max(...histories.map(rounds)));
    choice.onchange = () => { show(); chart.draw(); };
    show();
    this.add(["ADMM residuals by round", this.key(lines(histories[0]))], choice, chart.canvas);
  }

  addStages() {
    const { seconds } = this.data, longest = Math.max(...seconds.map(([, time]) => time), 1e-9);
    const cells = seconds.flatMap(([stage, time]) => [
      element("span", {}, stage), element("i", { style: `width: ${100 * time / longest}%` }),
      element("span", {}, time < 1 ? `${figure(1000 * time, 2)} ms` : `${figure(time)} s`),
    ]);
    if (cells.length) this.add("Time per stage", element("div", { className: "stages" }, ...cells));
  }
}
