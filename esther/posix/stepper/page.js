// Shows one step of the trace at a time. Whatever came from the script goes into text nodes only.
"use strict";

const byId = (id) => document.getElementById(id);
const trace = JSON.parse(byId("trace").textContent);
const steps = trace.steps;
const NEIGHBOURS = 60;
const SHOWN_OUTPUT = 100000;
let current = 0;

// Control characters, and those that reorder text, would hide what a script holds.
function visible(text) {
  return text.replace(/[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]/g, (character) => {
    const code = character.charCodeAt(0);
    return code < 32 ? String.fromCharCode(0x2400 + code) : `\\u{${code.toString(16)}}`;
  });
}

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children.map((child) => (typeof child === "string" ? visible(child) : child)));
  return made;
}

function setText(id, text) {
  byId(id).textContent = visible(text);
}

const parents = new Map(steps.filter((step) => step.parent).map((step) => [step.process, step.parent]));
const depths = new Map();
for (const [process, parent] of parents) depths.set(process, (depths.get(parent) ?? 0) + 1);

// The variables of a process just before a step. Those of a subshell that has taken none are its parent's.
function variablesBefore(index, process) {
  const own = steps.slice(0, index).filter((step) => step.process === process);
  if (!own.length && parents.has(process)) return variablesBefore(index, parents.get(process));
  return own.reduce(apply, new Map());
}

function apply(variables, step) {
  if (step.arguments) variables.set("$@", step.arguments.map((each) => `'${each}'`).join(" "));
  for (const changes of [step.read, step.variables]) {
    for (const [name, value] of Object.entries(changes ?? {})) variables.set(name, value);
  }
  return variables;
}

function showVariables(step) {
  const old = variablesBefore(current, step.process);
  const now = apply(step.parent ? new Map() : new Map(old), step);
  const rows = [...now.keys()].sort().map((name) => {
    const value = now.get(name);
    const isChanged = value !== old.get(name) && !Object.hasOwn(step.read ?? {}, name);
    const cell = element("td", "", value || element("i", "dim", value === null ? "unset" : "empty"));
    if (isChanged && old.get(name)) cell.append(element("del", "", old.get(name)));
    return element("tr", isChanged ? "changed" : "", element("th", "", name), cell);
  });
  const status = element("tr", "", element("th", "", "$?"), element("td", "", String(step.status)));
  byId("variables").replaceChildren(status, ...rows);
  reveal(byId("variables").parentNode, byId("variables").querySelector(".changed"));
}

function showOutput() {
  const pieces = [];
  let room = SHOWN_OUTPUT;
  for (let index = current; index >= 0 && room > 0; index--) {
    for (const { stream, text } of [...(steps[index].output ?? [])].reverse()) {
      if (room > 0) pieces.push(element("span", index === current ? `${stream} fresh` : stream, text.slice(-room)));
      room -= text.length;
    }
  }
  if (room <= 0) pieces.push(element("i", "dim", "(step back for earlier output)\n"));
  const output = byId("output");
  output.replaceChildren();
  for (const piece of pieces.reverse()) output.append(piece);
  output.scrollTop = output.scrollHeight;
}

function showSteps() {
  const start = Math.max(0, current - NEIGHBOURS);
  const items = steps.slice(start, current + NEIGHBOURS).map((step, offset) => {
    const number = String(start + offset + 1).padStart(String(steps.length).length);
    const process = step.process > 1 ? `${"  ".repeat(Math.min(depths.get(step.process) ?? 1, 8))}[${step.process}] ` : "";
    const text = (step.detail || step.term.focus).slice(0, 200).replaceAll("\n", "↵");
    const item = element("li", "", element("span", "dim", `${number} ${process}`), element("span", step.phase, step.rule), ` ${text}`);
    item.onclick = () => show(start + offset);
    return item;
  });
  items[current - start].setAttribute("aria-current", "step");
  byId("steps").replaceChildren(...items);
  reveal(byId("steps"), items[current - start]);
}

function reveal(box, part) {
  if (part) box.scrollTop = part.offsetTop - box.clientHeight / 2;
}

function show(index) {
  current = Math.max(0, Math.min(index, steps.length - 1));
  const step = steps[current];
  const process = step.process > 1 ? `process ${step.process}, a subshell of ${parents.get(step.process)}` : "process 1";
  setText("position", `Step ${current + 1} of ${steps.length}`);
  setText("place", ` · ${process} · ${step.source}${step.line ? `, line ${step.line}` : ""}`);
  setText("rule", `${step.phase}: ${step.rule}`);
  setText("detail", step.detail);
  for (const part of ["before", "focus", "after"]) setText(part, step.term[part]);
  byId("rule").className = step.phase;
  byId("slider").value = current;
  byId("first").disabled = byId("back").disabled = current === 0;
  byId("last").disabled = byId("forward").disabled = current === steps.length - 1;
  reveal(byId("term"), byId("focus"));
  showVariables(step);
  showOutput();
  showSteps();
}

function nextEvaluation(direction) {
  let index = current + direction;
  while (steps[index]?.phase === "expand") index += direction;
  return index;
}

const moves = { first: () => 0, back: () => current - 1, forward: () => current + 1, last: () => steps.length };
const keys = new Map([
  ["Home", moves.first], ["ArrowLeft", moves.back], ["ArrowRight", moves.forward], ["End", moves.last],
  ["ArrowUp", () => nextEvaluation(-1)], ["ArrowDown", () => nextEvaluation(1)],
]);
for (const [id, move] of Object.entries(moves)) byId(id).onclick = () => show(move());
byId("slider").max = steps.length - 1;
byId("slider").oninput = (event) => show(Number(event.target.value));
document.onkeydown = (event) => {
  if (!keys.has(event.key) || event.altKey || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  show(keys.get(event.key)());
};

document.title = `${visible(trace.script)}: steps`;
setText("script", trace.script);
setText("summary", `${trace.is_dry_run ? "a dry run, which " : ""}ended with status ${trace.status}`);
setText("warning", [trace.is_cut && "Later steps were not recorded.", trace.is_output_cut && "Later output was not recorded."].filter(Boolean).join(" "));
show(0);
