// The controls and pictures of the explorer. All text enters the page through text nodes.

function element(parent, tag, attributes = {}, text = "") {
  const svg = tag === "svg" || parent instanceof SVGElement;
  const node = svg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

const rounded = (value, digits) => String(Number(value.toPrecision(digits)));
const range = (values) => values.reduce(([a, b], v) => [Math.min(a, v), Math.max(b, v)], [Infinity, -Infinity]);

function ticks([low, high], count) {
  const unit = 10 ** Math.floor(Math.log10((high - low) / count));
  const step = unit * [1, 2, 5, 10].find((m) => (high - low) / (m * unit) <= count);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
}

// Clear a picture, draw its axes, and return the means to draw in the coordinates of the box.
function axes(svg, [width, height], box, names) {
  const [left, top] = [52, 22];
  const [w, h] = [width - left - 12, height - top - 38];
  const pixel = ([x, y]) => [(w * (x - box[0][0])) / side(box[0]), (h * (box[1][1] - y)) / side(box[1])];
  svg.replaceChildren();
  svg.setAttribute("viewBox", `${-left} ${-top} ${width} ${height}`);
  const label = (x, y, anchor, text) => element(svg, "text", { x, y, "text-anchor": anchor }, text);
  for (const x of ticks(box[0], w / 60)) label(pixel([x, 0])[0], h + 16, "middle", rounded(x, 9));
  for (const y of ticks(box[1], Math.max(5, h / 45))) label(-6, pixel([0, y])[1] + 4, "end", rounded(y, 9));
  label(w / 2, h + 33, "middle", names[0]);
  label(0, -8, "start", names[1]);
  element(svg, "rect", { width: w, height: h, class: "frame" });
  const clipped = element(svg, "svg", { width: w, height: h });
  const place = (z) => pixel(z).map((v) => Math.max(-1e5, Math.min(1e5, v)).toFixed(1));
  return {
    pixel,
    aspect: w / h,
    state: ({ x, y }) => [box[0][0] + (x / w) * side(box[0]), box[1][1] - (y / h) * side(box[1])],
    lines: (lines, kind) => element(clipped, "path", { class: kind, d: lines.map((l) => `M${l.map(place).join(" ")}`).join("") }),
    mark(z, d, kind, title) {
      if (inside(box, z)) element(element(svg, "path", { d, class: kind, transform: `translate(${pixel(z)})` }), "title", {}, title);
    },
  };
}

const DISC = "M-4.5 0a4.5 4.5 0 1 0 9 0a4.5 4.5 0 1 0-9 0";
const CROSS = "M-4-4l8 8M4-4l-8 8";
const DIAMOND = "M-6 0l6-6 6 6-6 6z";
const PLUS = "M-6 0h12M0-6v12";

function marker(kind) {
  if (kind === "saddle") return [CROSS, "saddle"];
  if (kind.startsWith("stable")) return [DISC, "sink"];
  return [kind.startsWith("unstable") ? DISC : DIAMOND, "source"];
}

// Arrows of one length on a grid, in the direction of the flow.
function arrows(field, p, box, aspect, n = 13) {
  const found = [];
  for (let i = 0.5; i < n; i++) {
    for (let j = 0.5; j < n; j++) {
      const z = [box[0][0] + (i * side(box[0])) / n, box[1][0] + (j * side(box[1])) / n];
      const units = [side(box[0]) / aspect, side(box[1])];
      const [u, v] = field.rates.map((rate, k) => rate(...z, p) / units[k]);
      const s = 0.018 / Math.hypot(u, v);
      const at = (a, b) => [z[0] + s * units[0] * (a * u - b * v), z[1] + s * units[1] * (a * v + b * u)];
      if (s > 0 && s < Infinity) found.push([at(-1, 0), at(1, 0)], [at(0.3, 0.4), at(1, 0), at(0.3, -0.4)]);
    }
  }
  return found;
}

// A separatrix is close to a loop if it comes back to within this share of its greatest distance from the saddle.
const LOOP_GAP = 0.02;

function comesBack(line, box) {
  let farthest = 0;
  return line.some((z) => {
    const distance = Math.hypot(...z.map((v, k) => (v - line[0][k]) / side(box[k])));
    farthest = Math.max(farthest, distance);
    return distance < LOOP_GAP * farthest;
  });
}

function explore(root, data, fields) {
  root.replaceChildren();
  // Sliders on a kernel replace the whole picture, so the reader's choices are kept on the widget that holds it.
  const holder = root.closest(".widget-output") ?? root;
  const choices = (holder.epicoreChoices ??= {});
  let scene, at, plane, box;

  const presets = element(root, "div", { class: "wrapping", role: "group", "aria-label": "Presets" });
  const buttons = data.presets.map((preset) => {
    const button = element(presets, "button", { type: "button" }, preset.label);
    button.onclick = () => open(preset);
    return button;
  });
  const sliders = element(root, "div");
  const fixed = element(root, "div", { class: "fine" });
  const portrait = element(root, "svg", { class: "portrait", tabindex: 0, role: "application" });
  const legend = element(root, "div", { class: "wrapping fine", "aria-hidden": true });
  const summary = element(root, "div", { class: "summary", role: "status" });
  const series = element(root, "svg", { class: "series", role: "img" });
  const options = element(root, "div", { class: "wrapping" });
  const ending = element(root, "div", { class: "ending fine" });

  function input(name, attributes, change) {
    const label = element(options, "label", {}, name);
    const node = element(label, "input", attributes);
    node.onchange = () => {
      if (node.reportValidity()) change(node);
      draw();
    };
    return node;
  }
  const number = { type: "number", step: "any", required: "" };
  const starts = [0, 1].map((k) => input("start", number, (node) => (choices.start[k] = node.valueAsNumber)));
  const time = input("time", { ...number, min: 1e-12 }, (node) => (choices.duration = node.valueAsNumber));
  const zoom = input("zoom to the cycles", { type: "checkbox" }, (node) => (choices.zoom = node.checked));

  const frame = () => scene.frames[scene.sliders.reduce((n, { stops }, k) => n * stops.length + at[k], 0)];
  function parameters() {
    const p = [...scene.values];
    scene.sliders.forEach(({ parameter, stops }, k) => (p[parameter] = stops[at[k]]));
    return p;
  }

  // A first orbit: from between the cycles, or from near the last equilibrium, for several of its own periods.
  function firstOrbit() {
    const { cycles, points, field } = frame();
    const centre = points.findLast(({ kind }) => kind.includes("focus")) ?? points.at(-1);
    const middle = scene.window.map(([low, high]) => (low + high) / 2);
    const z = centre ? centre.at.map((v, k) => v + 0.1 * (middle[k] - v) + 0.02 * side(scene.window[k])) : middle;
    const rates = fields[field]?.rates;
    const partial = (i, k) => {
      const h = 1e-6 * side(scene.window[k]);
      return (rates[i](...z.map((v, j) => v + h * (j === k)), parameters()) - rates[i](...z, parameters())) / h;
    };
    const natural = rates && (2 * Math.PI) / Math.sqrt(Math.abs(partial(0, 0) * partial(1, 1) - partial(0, 1) * partial(1, 0)));
    const period = cycles.at(-1)?.period ?? (natural > 0 && natural < Infinity ? natural : 10);
    return { start: z.map((v) => Number(rounded(v, 3))), duration: Number(rounded(8 * period, 1)) };
  }

  function open(place) {
    [scene, at] = [data.scenes[place.scene], [...place.at]];
    const subject = JSON.stringify([place.scene, scene.variables, scene.window]);
    if (choices.subject !== subject) Object.assign(choices, { subject }, firstOrbit());
    sliders.replaceChildren();
    scene.sliders.forEach(({ parameter, stops }, k) => {
      const row = element(sliders, "label", { class: "slider" }, scene.names[parameter]);
      const slider = element(row, "input", { type: "range", min: 0, max: stops.length - 1, value: at[k] });
      element(row, "span", { "aria-hidden": true });
      slider.oninput = () => {
        at[k] = slider.valueAsNumber;
        draw();
      };
    });
    legend.replaceChildren();
    const keys = [["stable", "stable cycle"], ["unstable", "unstable cycle"], ["orbit", "orbit"], ["separatrix", "separatrix"]];
    for (const [kind, name] of [...keys, ...scene.variables.map((v, k) => [`nullcline${k}`, `nullcline of ${v}`])]) key("M-10 0h20", kind, name);
    for (const kind of ["stable", "unstable", "saddle", "other"]) key(...marker(kind), kind === "saddle" ? kind : `${kind} equilibrium`);
    starts.forEach((node, k) => {
      node.previousSibling.textContent = `start ${scene.variables[k]}`;
      node.min = scene.window[k][0] >= 0 ? 0 : ""; // a variable with no negative value in the window is a population
    });
    portrait.setAttribute("aria-label", "Phase portrait. Click, or use the arrow keys, to move the start of the orbit.");
    series.setAttribute("aria-label", `${scene.variables.join(" and ")} against time, along the orbit`);
    draw();
  }

  function key(d, kind, name) {
    const entry = element(legend, "span");
    element(element(entry, "svg", { viewBox: "-12 -7 24 14", class: "key" }), "path", { d, class: kind });
    entry.append(name);
  }

  function showControls(p) {
    scene.sliders.forEach(({ parameter }, k) => {
      const [slider, readout] = sliders.children[k].children;
      readout.textContent = rounded(p[parameter], 12);
      slider.setAttribute("aria-valuetext", readout.textContent);
    });
    data.presets.forEach((preset, k) => {
      buttons[k].setAttribute("aria-pressed", data.scenes[preset.scene] === scene && `${preset.at}` === `${at}`);
    });
    const others = scene.names.map((name, k) => `${name}\u00a0=\u00a0${rounded(p[k], 9)}`);
    fixed.textContent = others.filter((_, k) => !scene.sliders.some(({ parameter }) => parameter === k)).join(", ");
    starts.forEach((node, k) => (node.value = choices.start[k]));
    [time.value, zoom.checked, zoom.disabled] = [choices.duration, Boolean(choices.zoom), !frame().cycles.length];
  }

  // Orbits are followed beyond the window by this many of its sides, unless the rates may have another formula there.
  function reach(sides) {
    return grown(scene.window, scene.piecewise ? 0 : sides);
  }

  // Draw the arrows, nullclines and separatrices, and return whether a separatrix nearly closes into a loop.
  function drawFlow(field, p, points) {
    let hasLoop = false;
    plane.lines(arrows(field, p, box, plane.aspect), "arrows");
    field.rates.forEach((rate, k) => plane.lines(zeros((x, y) => (field.perHead[k] ?? rate)(x, y, p), box), `nullcline${k}`));
    for (const { at: saddle, rays = [] } of points) {
      for (const [value, ...direction] of rays) {
        const step = 1e-6 / Math.hypot(...direction.map((v, k) => v / side(scene.window[k])));
        const branches = [step, -step].map((s) => saddle.map((v, k) => v + s * direction[k]));
        const follow = (z) => integrate(field, p, z, 35 / value, reach(0.1), 1500).z;
        const separatrices = branches.filter((z) => inside(scene.window, z)).map(follow);
        plane.lines(separatrices, "separatrix");
        hasLoop ||= separatrices.some((line) => comesBack(line, scene.window));
      }
    }
    return hasLoop;
  }

  function drawSeries(orbit, width) {
    const columns = width > 520 ? 2 : 1;
    const size = [width / columns, 140];
    series.replaceChildren();
    series.setAttribute("viewBox", `0 0 ${width} ${(2 / columns) * size[1]}`);
    scene.variables.forEach((name, k) => {
      const [low, high] = range(orbit.z.map((z) => z[k]));
      const pad = Math.max(0.06 * (high - low), 1e-3 * side(scene.window[k]));
      const corner = columns === 2 ? { x: k * size[0] } : { y: k * size[1] };
      const panel = element(series, "svg", { ...corner, width: size[0], height: size[1] });
      const graph = axes(panel, size, [[0, choices.duration], [low - pad, high + pad]], ["time", name]);
      graph.lines([orbit.z.map((z, n) => [orbit.t[n], z[k]])], "orbit");
    });
  }

  function draw() {
    const [{ points, cycles }, field, p] = [frame(), fields[frame().field], parameters()];
    const width = Math.max(260, root.clientWidth || 640);
    showControls(p);
    const fitted = [0, 1].map((k) => range(cycles.flatMap((cycle) => cycle.box[k])));
    box = choices.zoom && cycles.length ? grown(fitted, 0.12) : grown(scene.window, 0.015);
    plane = axes(portrait, [width, Math.min(430, width)], box, scene.variables);
    let orbit = { t: [0], z: [choices.start], end: "there are no equations" };
    summary.textContent = frame().summary;
    if (field) {
      if (drawFlow(field, p, points)) summary.append(" A separatrix almost returns to its saddle, as in a homoclinic loop.");
      orbit = integrate(field, p, choices.start, choices.duration, reach(10), 60000);
    }
    plane.lines([orbit.z], "orbit");
    for (const { stable, outline, box: own } of cycles) {
      const loop = outline[0].map((_, n) => own.map((ends, k) => ends[0] + (outline[k][n] * side(ends)) / 1000));
      plane.lines([[...loop, loop[0]]], stable ? "stable" : "unstable");
    }
    for (const point of points) plane.mark(point.at, ...marker(point.kind), point.kind);
    plane.mark(choices.start, PLUS, "start", "start of the orbit");
    drawSeries(orbit, width);
    const last = scene.variables.map((name, k) => `${name} = ${rounded(orbit.z.at(-1)[k], 6)}`).join(", ");
    ending.textContent = `At time ${rounded(orbit.t.at(-1), 6)}, ${last}.${orbit.end && ` The orbit stops here: ${orbit.end}.`}`;
  }

  function startAt(z) {
    const unit = (k) => 10 ** Math.floor(Math.log10(side(box[k])) - 3);
    const tidy = z.map((v, k) => Number(rounded(Math.round(v / unit(k)) * unit(k), 12)));
    choices.start = tidy.map((v, k) => Math.max(scene.window[k][0], Math.min(scene.window[k][1], v)));
    draw();
  }
  portrait.onclick = ({ clientX, clientY }) => {
    const z = plane.state(new DOMPoint(clientX, clientY).matrixTransform(portrait.getScreenCTM().inverse()));
    if (inside(box, z)) startAt(z);
  };
  portrait.onkeydown = (event) => {
    const move = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1] }[event.key];
    if (!move) return;
    event.preventDefault();
    startAt(choices.start.map((v, k) => v + (move[k] * side(box[k])) / 50));
  };
  // The page round the explorer may use the arrow keys too, to turn pages or to move between cells.
  root.onkeydown = (event) => {
    if (event.key.startsWith("Arrow")) event.stopPropagation();
  };

  open(data.opening);
  let drawn = root.clientWidth;
  new ResizeObserver(() => {
    if (root.clientWidth && root.clientWidth !== drawn) requestAnimationFrame(draw);
    drawn = root.clientWidth;
  }).observe(root);
}
