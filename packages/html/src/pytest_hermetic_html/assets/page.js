"use strict";
// Everything from the report reaches the page through `el`, as text. Nothing is parsed as markup.

const SIZES = ["small", "medium", "large", "xlarge", "unsized"];
const ROWS = 50; // Drawing only so many at a time is what keeps a big suite quick.
const LINES = 20;
const EXAMPLES = 3;

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const excerpts = new Map(data.excerpts);
const tests = data.tests.map(unpack);
const view = { basis: "size", folder: "", orders: new Map() };

function unpack([path, name, size, outcome, duration, violations, suggested, reason, causes, step]) {
  const { texts, kinds } = data;
  const finding = ([kind, detail, count]) => ({ kind: kinds[kind], detail: texts[detail], count });
  return {
    id: name ? `${texts[path]}::${name}` : texts[path],
    path: texts[path],
    size: texts[size],
    outcome: texts[outcome],
    duration,
    violations: violations.map(finding),
    suggested: texts[suggested],
    reason: texts[reason],
    causes: causes.map(finding),
    step,
  };
}

// Small parts

function el(spec, ...children) {
  const [tag, ...classes] = spec.split(".");
  const node = document.createElement(tag);
  if (classes.length) node.className = classes.join(" ");
  node.append(...children.flat().filter(Boolean));
  return node;
}

function button(spec, label, onclick) {
  return Object.assign(el(`button${spec}`, label), { type: "button", onclick });
}

function styled(node, style) {
  Object.assign(node.style, style);
  return node;
}

const number = new Intl.NumberFormat("en").format;
const counted = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;
const sum = (items, of) => items.reduce((total, each) => total + of(each), 0);
const distinct = (items) => [...new Set(items)].filter(Boolean);
const compare = (a, b) => (a < b ? -1 : a > b ? 1 : 0);
const sizeLabel = (size) => el(`span.size.${size}`, size);
const figure = (n) => (n ? number(n) : el("span.soft", "–"));
const wrappable = (path) => path.split(/(?<=\/)/).flatMap((part) => [part, el("wbr")]);
const empty = (text) => el("p.card.empty", text);

function seconds(time) {
  if (time < 0.9995) return time && time < 0.001 ? "<1 ms" : `${Math.round(time * 1000)} ms`;
  if (time < 120) return `${time.toFixed(time < 10 ? 2 : 1)} s`;
  return time < 7200 ? `${(time / 60).toFixed(1)} min` : `${(time / 3600).toFixed(1)} h`;
}

function entry(map, key, make) {
  if (!map.has(key)) map.set(key, make());
  return map.get(key);
}

/** Fill `parent` with the first items, and return the button that adds more. */
function paged(parent, items, first, draw) {
  let shown = 0;
  const add = (count) => {
    const nodes = items.slice(shown, shown + count).map((item, n) => draw(item, shown + n));
    parent.append(...nodes);
    shown += nodes.length;
    more.textContent = `Show more (${number(items.length - shown)} left)`;
    more.hidden = shown === items.length;
    return nodes[0];
  };
  const more = button(".link.more", "", () => {
    const added = add(Math.min(shown * 2, 1000));
    (added.querySelector("summary") ?? Object.assign(added, { tabIndex: -1 })).focus();
  });
  add(first);
  return more;
}

/** A column has a `title`, a `key` to sort by and a `cell`. The first is sorted at the start. */
function table(name, columns, items) {
  const order = entry(view.orders, name, () => ({ index: 0, sign: 1 }));
  const body = el("tbody");
  const foot = el("div");
  const cell = (tag, column, content) => el(column.numeric ? `${tag}.number` : tag, content);
  const heads = columns.map((column, index) => {
    const sort = () => {
      order.sign = order.index === index ? -order.sign : column.numeric ? -1 : 1;
      order.index = index;
      fill();
    };
    return cell("th", column, button("", column.title, sort));
  });
  function fill() {
    const { key } = columns[order.index];
    const sorted = [...items].sort((a, b) => order.sign * compare(key(a), key(b)));
    const row = (item) => el("tr", columns.map((column) => cell("td", column, column.cell(item))));
    heads.forEach((head) => head.removeAttribute("aria-sort"));
    heads[order.index].setAttribute("aria-sort", order.sign > 0 ? "ascending" : "descending");
    body.replaceChildren();
    foot.replaceChildren(paged(body, sorted, ROWS, row));
  }
  fill();
  return [el("div.card.scroll", el("table", el("thead", el("tr", heads)), body)), foot];
}

const numeric = (title, key, show = figure) => (
  { title, key, numeric: true, cell: (item) => show(key(item)) }
);

// The pyramid

function pyramid(title, note, shown, weigh, show) {
  const amounts = { large: 0, medium: 0, small: 0, unsized: 0 };
  for (const test of shown) amounts[test[view.basis].replace("xlarge", "large")] += weigh(test);
  const total = sum(Object.values(amounts), (amount) => amount);
  const tiers = Object.entries(amounts).filter(([tier, amount]) => amount || tier !== "unsized");
  const rows = tiers.map(([tier, amount]) => {
    const share = total ? (100 * amount) / total : 0;
    const target = data.summary.pyramid.targets[tier];
    const bar = amount && styled(el("div.share"), { width: `max(${share}%, 2px)` });
    const outline = target && styled(el("div.target"), { width: `${target}%` });
    return el(
      `div.tier.${tier}`,
      el("div", tier, target !== undefined && el("small", `target ${+target.toFixed(2)}%`)),
      el("div.track", outline, bar),
      el("div.number", el("b", `${share.toFixed(1)}%`), el("small", show(amount))),
    );
  });
  return el("div.card.pyramid", el("h3", title, " ", el("span", note)), rows);
}

function pyramids(shown) {
  return [
    pyramid("In tests", "Outlines are the targets", shown, () => 1, number),
    pyramid("In time", "Against the same targets", shown, (test) => test.duration, seconds),
  ];
}

function verdict(whole) {
  const { misses } = data.summary.pyramid;
  const node = byId("verdict");
  node.hidden = !(whole && tests.length && view.basis === "size");
  const broken = tests.filter((test) => test.size !== "unsized" && test.violations.length).length;
  const doubt = `${counted(broken, "test")} ${broken === 1 ? "breaks its" : "break their"} size`;
  node.className = misses.length || broken ? "missed" : "met";
  if (misses.length) node.textContent = `Off target: ${misses.join("; ")}.`;
  else node.textContent = broken ? `These shares do not hold: ${doubt}.` : "On target.";
}

// Violations and gains

function grouped(shown, field, keyOf) {
  const groups = new Map();
  for (const test of shown) {
    test[field].forEach((finding) => {
      const key = keyOf(finding.kind, test);
      if (!key) return;
      const group = entry(groups, key, () => (
        { key, tests: [], times: 0, kinds: new Set(), details: new Set() }
      ));
      if (group.tests.at(-1) !== test) group.tests.push(test);
      group.times += finding.count;
      group.kinds.add(finding.kind);
      if (group.details.size < EXAMPLES) group.details.add(finding.detail);
    });
  }
  const ranking = (a, b) => b.tests.length - a.tests.length || compare(a.key, b.key);
  return [...groups.values()].sort(ranking);
}

const valuesOf = (group, field) => distinct([...group.kinds].flatMap((kind) => kind[field]));

function source(location) {
  const excerpt = excerpts.get(location);
  return excerpt && el("pre", excerpt.lines.map((text, n) => {
    const line = el(excerpt.first + n === excerpt.line ? "mark" : "span", text);
    line.dataset.line = excerpt.first + n;
    return line;
  }));
}

function inside(group) {
  const places = valuesOf(group, "location").slice(0, EXAMPLES);
  const remedies = valuesOf(group, "remedies");
  const names = el("ul");
  const more = paged(names, group.tests, EXAMPLES, (test) => el("li", el("code", test.id)));
  return el(
    "div.inside",
    el(
      "div",
      places.flatMap((place) => [place !== group.key && el("h4", place), source(place)]),
      el("h4", group.times > 1 ? `What happened, ${number(group.times)} times` : "What happened"),
      el("ul", [...group.details].map((detail) => el("li", el("code", detail)))),
    ),
    el(
      "div",
      remedies.length && [el("h4", "Remedies"), el("ol", remedies.map((text) => el("li", text)))],
      el("h4", "Tests"),
      names,
      more,
    ),
  );
}

function lines(groups, tally) {
  const card = el("div.card");
  const more = paged(card, groups, LINES, (group, index) => {
    const some = (word, field) => {
      const values = valuesOf(group, field);
      return values.length && `${word} ${values.slice(0, EXAMPLES).join(", ")}`;
    };
    const about = group.isChange ? [] : [some("in", "function"), some("fixture", "fixture")];
    const title = el(
      "span.title",
      el("code", group.key),
      el("span.soft", distinct([...about, some("through", "library")]).join(" · ")),
      valuesOf(group, "resource").map((resource) => el("span.tag", resource)),
    );
    const summary = el("summary", title, el("span.tally", tally(group)));
    return Object.assign(el("details", summary, inside(group)), { open: index === 0 });
  });
  return [card, more];
}

function violations(shown) {
  const groups = grouped(shown, "violations", (kind) => kind.location);
  if (!groups.length) return [empty("No violations were recorded.")];
  return lines(groups, ({ tests }) => counted(tests.length, "test"));
}

function outside() {
  const text = (title, key) => ({ title, key, cell: (each) => wrappable(key(each)) });
  const columns = [
    text("What", (each) => `${each.detail}${each.refused ? " (refused)" : ""}`),
    text("From", (each) => each.source),
    text("Line or library", (each) => each.location || each.library),
    text("During", (each) => each.test),
  ];
  const remedies = distinct(data.outside.flatMap((each) => each.remedies));
  return [...table("outside", columns, data.outside), ...remedies.map((each) => el("p.soft", each))];
}

/** The steps are the report's own. The page only counts the tests that the filter leaves. */
function gains(shown) {
  const stepOf = (kind, { step }) => {
    const [changes] = data.steps[step];
    return kind.changes.some((change) => changes.includes(change)) && changes.join(" and ");
  };
  const steps = grouped(shown.filter((test) => test.step >= 0), "causes", stepOf);
  steps.sort((a, b) => a.tests[0].step - b.tests[0].step);
  const others = grouped(shown.filter((test) => test.step < 0), "causes", (kind) => kind.changes[0]);
  const groups = [...steps, ...others].map((group) => ({ ...group, isChange: true }));
  if (!groups.length) return [empty("No fixture or call keeps a test from being small.")];
  return lines(groups, ({ tests }) => {
    if (tests[0].step < 0) return el("span.soft", `holds back ${counted(tests.length, "test")}`);
    const [, needsEarlier] = data.steps[tests[0].step];
    const more = needsEarlier && el("span.soft", ", with the steps above");
    return [el("b", `frees ${counted(tests.length, "test")}`), more];
  });
}

// Folders and tests

function foldersOf(path) {
  const parts = path.split("/").slice(0, -1);
  return parts.length ? parts.map((_, n) => `${parts.slice(0, n + 1).join("/")}/`) : ["./"];
}

function folders(shown) {
  const rows = new Map();
  const byPath = new Map();
  const counts = Object.fromEntries(SIZES.map((size) => [size, 0]));
  const row = (name) => entry(rows, name, () => ({ name, tests: 0, time: 0, found: 0, ...counts }));
  for (const test of shown) {
    for (const folder of entry(byPath, test.path, () => foldersOf(test.path).map(row))) {
      folder.tests += 1;
      folder[test[view.basis]] += 1;
      folder.time += test.duration;
      folder.found += test.violations.length;
    }
  }
  const items = [...rows.values()];
  // Of the whole suite, so that the columns stay put as the filter changes.
  const has = (test, size) => test.size === size || (data.suggesting && test.suggested === size);
  const used = SIZES.filter((size) => tests.some((test) => has(test, size)));
  const link = ({ name }) => button(".link", el("code", wrappable(name)), () => {
    view.folder = name;
    draw();
    goTo("tests");
  });
  const mix = (folder) => el("div.mix", used.map(
    (size) => folder[size] && styled(el(`span.${size}`), { flexGrow: folder[size] }),
  ));
  return table("folders", [
    { title: "Folder", key: (folder) => folder.name, cell: link },
    { title: "Mix", key: (folder) => folder.small / folder.tests, cell: mix },
    numeric("Tests", (folder) => folder.tests),
    numeric("Time", (folder) => folder.time, seconds),
    numeric("Violations", (folder) => folder.found),
    ...used.map((size) => numeric(sizeLabel(size), (folder) => folder[size])),
  ], items);
}

function listing(shown) {
  const name = (test) => [
    el("code", el("span.soft", wrappable(test.path)), test.id.slice(test.path.length)),
    test.reason && test.suggested !== "small" && el("small", test.reason),
  ];
  const size = (title, field) => ({
    title,
    key: (test) => SIZES.indexOf(test[field]),
    cell: (test) => (field === "suggested" && test[field] === "unsized" ? figure(0) : sizeLabel(test[field])),
  });
  const outcome = (test) => el(`span.${test.outcome}`, test.outcome);
  return table("tests", [
    { title: "Test", key: (test) => test.id, cell: name },
    size("Size", "size"),
    ...(data.suggesting ? [size("Suggested", "suggested")] : []),
    { title: "Outcome", key: (test) => test.outcome, cell: outcome },
    numeric("Time", (test) => test.duration, seconds),
    numeric("Violations", (test) => test.violations.length),
  ], shown);
}

// The filter, and the whole page

function searchable(test) {
  const about = ({ kind }) => [kind.location, kind.function, kind.fixture, kind.library, kind.resource];
  test.words ??= [test.id, ...[...test.violations, ...test.causes].flatMap(about)].join(" ").toLowerCase();
  return test.words;
}

function conditions() {
  const [size, outcome] = [byId("size").value, byId("outcome").value];
  const words = distinct(byId("filter").value.toLowerCase().split(/\s+/));
  const { folder, basis } = view;
  return distinct([
    size && ((test) => test[basis] === size),
    outcome && ((test) => test.outcome === outcome),
    folder && ((test) => (folder === "./" ? !test.path.includes("/") : test.path.startsWith(folder))),
    ...words.map((word) => (test) => searchable(test).includes(word)),
  ]);
}

function totals(shown, whole) {
  const stat = (value, label) => el("span", el("b", value), ` ${label} `);
  const found = sum(shown, (test) => test.violations.length);
  const failed = sum(shown, (test) => ["failed", "error"].includes(test.outcome));
  const of = whole ? "" : `of ${number(tests.length)} `;
  const noun = whole && shown.length === 1 ? "test" : "tests";
  byId("totals").replaceChildren(...distinct([
    stat(number(shown.length), `${of}${noun}${view.folder && ` in ${view.folder}`}`),
    stat(seconds(sum(shown, (test) => test.duration)), "in all"),
    stat(number(found), found === 1 ? "violation" : "violations"),
    data.outside.length && stat(number(data.outside.length), "outside tests"),
    failed && stat(number(failed), "failed"),
  ]));
}

function draw() {
  const wanted = conditions();
  const whole = !wanted.length;
  const shown = tests.filter((test) => wanted.every((holds) => holds(test)));
  const parts = { pyramid: pyramids, gains, violations, outside, folders, tests: listing };
  const nothing = whole ? "No test ran." : "No test matches the filter.";
  for (const section of sections) {
    const isAlwaysDrawn = ["pyramid", "outside"].includes(section.id);
    const drawn = shown.length || isAlwaysDrawn ? parts[section.id](shown) : [empty(nothing)];
    section.querySelector(".body").replaceChildren(...drawn);
  }
  totals(shown, whole);
  verdict(whole);
  byId("clear").hidden = whole;
}

function clear() {
  view.folder = byId("filter").value = byId("size").value = byId("outcome").value = "";
  draw();
}

function goTo(id) {
  byId(id).scrollIntoView();
  byId(id).querySelector("h2").focus({ preventScroll: true });
}

function step(by) {
  const side = by > 0 ? Node.DOCUMENT_POSITION_FOLLOWING : Node.DOCUMENT_POSITION_PRECEDING;
  const beyond = [...document.querySelectorAll("summary")].filter(
    (each) => document.activeElement.compareDocumentPosition(each) & side,
  );
  beyond.at(by > 0 ? 0 : -1)?.focus();
}

function setTheme(dark) {
  document.documentElement.dataset.theme = dark ? "dark" : "light";
  byId("theme").setAttribute("aria-pressed", dark);
}

const toggleTheme = () => setTheme(document.documentElement.dataset.theme !== "dark");

function onKey(event) {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.key !== "Escape" && event.target.matches("#filter, select")) return;
  const action = {
    ...Object.fromEntries(sections.map(({ id }, n) => [n + 1, () => goTo(id)])),
    "/": () => byId("filter").focus(),
    Escape: () => {
      byId("filter").blur();
      if (conditions().length) clear();
    },
    j: () => step(1),
    k: () => step(-1),
    t: toggleTheme,
  }[event.key];
  if (action) {
    event.preventDefault();
    action();
  }
}

function start() {
  const { summary } = data;
  document.title = `${data.project}: test sizes`;
  byId("project").textContent = data.project;
  for (const section of sections) {
    const link = el("a", section.querySelector("h2").textContent);
    document.querySelector("nav").append(Object.assign(link, { href: `#${section.id}` }));
  }
  byId("size").append(...SIZES.map((size) => el("option", size)));
  byId("outcome").append(...Object.keys(summary.outcomes).map((each) => el("option", each)));
  const stopped = summary.interrupted && "The run stopped before its last test.";
  byId("notices").append(...distinct([stopped, ...summary.notices]).map((text) => el("li", text)));

  byId("basis").hidden = !data.suggesting;
  if (data.suggesting && summary.sizes.unsized === summary.tests) view.basis = "suggested";
  document.querySelector(`#basis [value=${view.basis}]`).checked = true;
  byId("basis").onchange = (event) => {
    view.basis = event.target.value;
    draw();
  };
  byId("filter").oninput = byId("size").onchange = byId("outcome").onchange = draw;
  byId("clear").onclick = () => {
    clear();
    byId("filter").focus();
  };
  byId("theme").onclick = toggleTheme;
  document.onkeydown = onKey;
  const system = matchMedia("(prefers-color-scheme: dark)");
  system.onchange = () => setTheme(system.matches);
  setTheme(system.matches);
  draw();
}

if (!data.suggesting) byId("gains").remove();
if (!data.outside.length) byId("outside").remove();
const sections = [...document.querySelectorAll("section")];
start();
