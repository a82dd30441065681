// The report's graph explorer. The model's text reaches the page through textContent only.
"use strict";

const byId = (id) => document.getElementById(id);
const MOST_ROWS = 200;

function element(tag, text = "", ...children) {
  const made = document.createElement(tag);
  made.textContent = text;
  made.append(...children);
  return made;
}

async function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  const data = await new Response(stream).json();
  for (const key of ["variableNode", "rowNode", "rowEdge", "edgeNodes", "objectiveNode"]) {
    let position = 0;
    data[key] = data[key].map((step) => (position += step));
  }
  return data;
}

// Blocks are [name, shape, stop], in order.
function namesOf(blocks) {
  const names = [];
  for (const [name, shape, stop] of blocks) {
    for (let flat = 0; names.length < stop; flat++) {
      const index = [];
      for (let axis = shape.length - 1, rest = flat; axis >= 0; axis--) {
        index.unshift(rest % shape[axis]);
        rest = Math.floor(rest / shape[axis]);
      }
      names.push(shape.length ? `${name}[${index}]` : name);
    }
  }
  return names;
}

function positionsWhere(items, test) {
  const positions = [];
  items.forEach((item, position) => test(item, position) && positions.push(position));
  return positions;
}

function table(headers, rows) {
  if (!rows.length) return "";
  const line = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, cell ?? "")));
  const shown = rows.slice(0, MOST_ROWS).map((row) => line("td", row));
  if (rows.length > MOST_ROWS) shown.push(line("td", [`… ${rows.length - MOST_ROWS} more`]));
  return element("table", "", line("th", headers), ...shown);
}

class Explorer {
  constructor(data, documentOfGraph) {
    this.data = data;
    this.plot = documentOfGraph.get_model_by_name("graph");
    this.source = documentOfGraph.get_model_by_name("nodes");
    this.nodeNames = namesOf(data.nodeBlocks);
    this.source.selected.properties.indices.change.connect(() => {
      const selected = this.source.selected.indices;
      if (selected.length) this.show(selected[0]);
    });
    byId("colour").append(...data.colourings.map((own) => element("option", own.title)));
    byId("colour").addEventListener("change", () => this.colour());
    byId("search").addEventListener("input", () => this.search());
    byId("search").addEventListener("keydown", (event) => event.key === "Enter" && this.next());
    this.colour();
  }

  colour() {
    const { codes, palette, labels, limits } = this.data.colourings[byId("colour").selectedIndex];
    const color = codes.map((code) => palette[code] ?? this.data.nothing);
    const full = Math.min(Math.max(90 / Math.cbrt(codes.length), 4), 20);
    const size = codes.map((code) => (code < 0 && limits ? full / 2 : full));
    this.source.data = { ...this.source.data, color, size };
    const swatch = (background) => {
      const made = element("i");
      made.style.background = background;
      return made;
    };
    if (limits) {
      const bar = swatch(`linear-gradient(to right, ${palette})`);
      bar.style.width = "14em";
      const [low, high] = limits.map((limit) => Number(limit.toPrecision(4)));
      byId("key").replaceChildren(`${low} or less`, bar, `${high} or more`);
    } else {
      const entry = (label, code) => element("span", "", swatch(palette[code]), label);
      byId("key").replaceChildren(...(labels.length <= 24 ? labels.map(entry) : []));
    }
  }

  search() {
    const text = byId("search").value.trim().toLowerCase();
    const { kind, source_id: ids = [], name: labels = [] } = this.data.facts;
    const texts = (name, node) =>
      [name, `${kind[node]} ${ids[node] ?? ""}`, String(labels[node] ?? "")].map((t) => t.toLowerCase());
    const matching = (test) => positionsWhere(this.nodeNames, (name, node) => texts(name, node).some(test));
    const exact = text ? matching((own) => own === text) : [];
    this.found = exact.length || !text ? exact : matching((own) => own.includes(text));
    this.turn = -1;
    byId("matches").textContent = text ? "no node matches" : "";
    this.next();
  }

  next() {
    if (!this.found?.length) return;
    this.turn = (this.turn + 1) % this.found.length;
    const node = this.found[this.turn];
    const more = this.found.length > 1 ? "; Enter shows the next" : "";
    byId("matches").textContent = `${this.turn + 1} of ${this.found.length}${more}`;
    this.source.selected.indices = [node];
    for (const [range, centre] of [
      [this.plot.x_range, this.source.data.x[node]],
      [this.plot.y_range, this.source.data.y[node]],
    ]) {
      if (centre < range.start || centre > range.end) {
        const half = (range.end - range.start) / 2;
        range.setv({ start: centre - half, end: centre + half });
      }
    }
  }

  show(node) {
    const data = this.data;
    this.variableNames ??= namesOf(data.variableBlocks);
    this.rowNames ??= namesOf(data.rowBlocks);
    const edges = new Set();
    let pin = 0;
    data.edgeSizes.forEach((size, edge) => {
      for (const stop = pin + size; pin < stop; pin++) if (data.edgeNodes[pin] === node) edges.add(edge);
    });
    const own = (holders) => positionsWhere(holders, (holder) => holder === node);
    const row = (i) => [`${this.rowNames[i]}: ${data.rows[i]}`, data.duals[i]];
    const variable = (i) => [this.variableNames[i], data.values[i], data.lower[i], data.upper[i]];
    const facts = Object.entries(data.facts).map(([name, values]) => [name, values[node]]);
    byId("details").replaceChildren(
      element("h3", this.nodeNames[node]),
      table(["fact", ""], facts.filter(([, value]) => value !== null)),
      table(["variable", "value", "lower", "upper"], own(data.variableNode).map(variable)),
      table(["objective"], own(data.objectiveNode).map((i) => [data.objectives[i]])),
      table(["constraint", "dual"], own(data.rowNode).map(row)),
      table(["link", "dual"], positionsWhere(data.rowEdge, (edge) => edges.has(edge)).map(row)),
    );
  }
}

(async () => {
  for (const item of JSON.parse(byId("charts").textContent)) await Bokeh.embed.embed_item(item);
  const documentOfGraph = Bokeh.documents.find((own) => own.get_model_by_name("graph"));
  window.explorer = new Explorer(await unpack(byId("data").textContent), documentOfGraph);
})();
