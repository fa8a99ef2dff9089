// Polls the loop's state and sends its commands. Text from the loop only ever becomes text nodes.
import { draw } from "./chart.js";

const POLL_MILLISECONDS = 400, PATIENCE_MILLISECONDS = 4000;
const MEANINGS = {
  watching: "Nothing is written. The blue lines show what the controller would do.",
  waiting: "Nothing is written until every output has been read.",
  automatic: "The controller drives the plant.",
  blind: "The inputs go to their safe values until the readings return.",
  tripped: "The inputs go to their safe values until you press Automatic.",
};
const LEGENDS = {
  output: { value: "measured", setpoint: "setpoint", bound: "bound", plan: "predicted, \u00b12\u03c3" },
  input: { value: "in force", plan: "proposed and planned" },
  exogenous: { value: "measured" },
};
const byId = (id) => document.getElementById(id);
let run = null, rows = [], panels = [];

function make(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

// The token comes after the #, which a browser sends to nobody. It leaves the address bar at once.
function takeToken() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token) sessionStorage.setItem("token", token);
  history.replaceState(null, "", location.pathname);
}

async function send(path, command) {
  let refusal;
  try {
    const headers = { Authorization: `Bearer ${sessionStorage.getItem("token")}` };
    refusal = (await (await fetch(path, { method: "POST", headers, body: JSON.stringify(command) })).json()).error;
  } catch {
    refusal = "The loop did not answer, so the change may not have been made.";
  }
  Object.assign(byId("refusal"), { hidden: !refusal, textContent: refusal ?? "" });
}

function panel(role, channel, index) {
  const value = make("output", {}), svg = document.createElementNS("http://www.w3.org/2000/svg", "svg");
  svg.classList.add(role);
  const legend = Object.entries(LEGENDS[role]).map(([className, text]) => make("span", { className }, text));
  const field = make("input", { type: "number", step: "any", required: true });
  const form = make("form", { hidden: true }, make("label", {}, "Setpoint", field), make("button", {}, "Set"));
  form.onsubmit = (event) => {
    event.preventDefault();
    send("setpoint", { output: channel.name, value: field.valueAsNumber });
  };
  const head = make("div", {}, make("h2", {}, channel.name), value, make("small", {}, ...legend), form);
  return { role, channel, index, value, svg, form, field, node: make("section", {}, head, svg) };
}

function linesOf({ role, channel, index }, state, start, now, end) {
  const past = (key, at = index) => rows.map((row) => [row.time, row[key][at]]);
  const ahead = (values, first) => values.map((value, step) => [now + (first + step) * state.period, value]);
  const held = (kind, points) => ({ kind, points: [...points, [end, points.at(-1)[1]]], stairs: true });
  if (role === "exogenous") return [{ kind: "value", points: past("exogenous") }];
  const { plan } = state, position = role === "input" ? index : state.inputs.length + index;
  const bounds = state.bounds
    .filter((bound) => bound.channel === position)
    .map(({ row, weight }) => held("bound", past("uppers", row).map(([time, upper]) => [time, upper / weight])));
  if (role === "input") {
    return [
      ...channel.limits.map((limit) => held("now", [[start, limit]])),
      ...bounds,
      { kind: "proposed", points: past("proposed"), stairs: true },
      { kind: "value", points: past("u"), stairs: true },
      held("plan", ahead(plan.inputs.map((row) => row[index]), 0)),
    ];
  }
  const edge = (sigmas) => ahead(plan.mean.map((row, step) => row[index] + sigmas * plan.std[step][index]), plan.first);
  return [
    { kind: "band", points: [...edge(2), ...edge(-2).reverse()] },
    ...channel.trip.map((limit) => held("trip", [[start, limit]])),
    ...bounds,
    held("setpoint", past("setpoints")),
    { kind: "value", points: past("y") },
    { kind: "plan", points: edge(0) },
  ];
}

function showCharts(state) {
  const newest = rows.at(-1), now = newest.time, horizon = state.plan.mean.length;
  const start = Math.min(rows[0].time, now - 2 * horizon * state.period), end = now + horizon * state.period;
  for (const each of panels) {
    const value = newest[{ output: "y", input: "u", exogenous: "exogenous" }[each.role]][each.index];
    each.value.textContent = value === null ? "unknown" : Number(value.toPrecision(5));
    const setpoint = state.setpoints.find(([name]) => name === each.channel.name);
    each.form.hidden = !setpoint;
    if (setpoint && setpoint[1] !== each.setpoint) each.field.value = each.setpoint = setpoint[1];
    draw(each.svg, linesOf(each, state, start, now, end), start, now, end);
  }
}

// Only on a change, so that text can be selected and a screen reader does not repeat itself.
function fill(id, entries, item) {
  const node = byId(id), content = JSON.stringify(entries);
  if (node.shown !== content) node.replaceChildren(...entries.map(item));
  node.shown = content;
}

function show(state) {
  byId("name").textContent = state.name;
  document.title = `${state.alerts.length ? "\u26a0 " : ""}${state.name}: ${state.mode}`;
  Object.assign(byId("mode"), { textContent: state.mode, className: state.mode });
  byId("meaning").textContent = MEANINGS[state.mode];
  byId("watch").disabled = state.mode === "watching";
  byId("automatic").disabled = !["watching", "tripped"].includes(state.mode);
  byId("refit").disabled = state.refitting;
  fill("alerts", state.alerts, ({ kind, message }) => make("li", {}, make("strong", {}, `${kind} `), message));
  fill("events", state.events.reverse(), ([time, message]) =>
    make("li", {}, make("time", {}, `${new Date(1000 * time).toLocaleString("sv")} `), message));
  const percent = (share) => `${Number((100 * share).toFixed(1))}%`;
  fill("violations", state.violations, ({ name, risk, broken, counted }) =>
    make("tr", {}, make("td", {}, name), make("td", {}, `${broken} of ${counted}`),
      make("td", { className: broken > risk * counted ? "over" : "" }, counted ? percent(broken / counted) : ""),
      make("td", {}, percent(risk))));
  if (rows.length) showCharts(state);
}

async function poll() {
  let state = null;
  try {
    const signal = AbortSignal.timeout(PATIENCE_MILLISECONDS);
    const reply = await fetch(`state?since=${rows.at(-1)?.index ?? ""}`, { signal });
    if (reply.ok) state = await reply.json();
  } catch {
    // It shows as offline below.
  }
  setTimeout(poll, POLL_MILLISECONDS);
  byId("offline").hidden = Boolean(state);
  document.querySelector("main").className = state ? "" : "offline";
  if (!state) {
    document.title = "\u26a0 offline";
    Object.assign(byId("mode"), { textContent: "offline", className: "offline" });
    byId("meaning").textContent = "";
    return;
  }
  if (state.run !== run) {
    // A loop that was restarted numbers its rows anew, and may have other channels.
    const roles = { output: state.outputs, input: state.inputs, exogenous: state.exogenous };
    panels = Object.entries(roles).flatMap(([role, channels]) => channels.map((each, at) => panel(role, each, at)));
    byId("charts").replaceChildren(...panels.map((each) => each.node));
    if (rows.length) state.rows = [];
    [run, rows] = [state.run, []];
  }
  rows = [...rows, ...state.rows].slice(-state.history);
  show(state);
}

byId("watch").onclick = () => send("mode", { automatic: false });
byId("automatic").onclick = () => send("mode", { automatic: true });
byId("refit").onclick = () => send("refit", {});
addEventListener("hashchange", takeToken);
takeToken();
poll();
