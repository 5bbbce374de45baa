"""A typed flow in Graphviz's language, from top to bottom.

Drawing a part takes the wire that feeds it and gives the wire that leaves it, so `idFlow` is just a wire.
Nodes have numbers for names; what a user wrote appears only in labels, through `_text`.
"""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager

from msgspec import Struct

from esther.remote.flows.inference import Typed, infer
from store.model.notation import TypePrinter, quote
from store.model.types import Type
from store.model.values import Value

_PREAMBLE = """digraph flow {
  graph [fontname="Helvetica", fontsize=11, nodesep=0.45, ranksep=0.25, pad=0.2, labeljust=l]
  node [fontname="Helvetica", fontsize=12, height=0.3, width=0.3, color="#44505c"]
  edge [fontname="Helvetica", fontsize=10, arrowsize=0.7, color="#44505c", fontcolor="#1f5a96"]"""
_END = "shape=plaintext"
_STEP = 'shape=box, style="rounded,filled", fillcolor="#dcebfa"'
_ACTION = 'shape=box, style="filled,bold", fillcolor="#fddcb5"'
_PLUMBING = 'shape=box, style=filled, fillcolor="#eeeeee", fontsize=10, height=0.22, margin="0.08,0.03"'
_BUNDLE = 'shape=record, style=filled, fillcolor="#eeeeee", fontsize=9, height=0.2, margin="0.14,0.02"'
_DECISION = 'shape=diamond, style=filled, fillcolor="#fff6c8", margin="0.04,0.03"'
_ACTING_DECISION = 'shape=diamond, style="filled,bold", fillcolor="#fddcb5", margin="0.04,0.03"'
_FORK = "shape=point, width=0.1"
_MERGE = "shape=circle, width=0.14, fixedsize=true"
_CALL = 'shape=box, style="rounded,filled,dashed", fillcolor="#ece0f7"'
_ENTRY = 'shape=box, style="rounded,filled", fillcolor="#ece0f7"'
_WORDS = {
    "First": "project1", "Second": "project2", "Project": "projectAt {}", "Append": "append", "Rest": "rest",
    "Null": "null", "Left": "label Left", "Right": "label Right", "Mirror": "swap labels", "Tag": "label {}",
    "Permute": "labels {}",
}  # fmt: skip
_LONGEST_TEXT, _TYPE_WIDTH = 400, 36


class _Wire(Struct, frozen=True):
    """Where an edge will start. `role` says which way out of a decision it is."""

    tail: str
    role: str = ""


def to_dot(graph: Value) -> str:
    flow, picture = infer(graph, {}), _Picture()
    wire = picture.part(flow, _Wire(picture.node("in", _END)))
    picture.edge(wire, picture.node("out", _END), flow.output)
    return "\n".join([_PREAMBLE, *picture.nodes, *picture.edges, "}\n"])


def _text(text: str) -> str:
    """Graphviz reads backslashes and entities in a label, and XML cannot hold a control character."""
    text = text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + "…"
    text = "".join([char if char == "\n" or char.isprintable() else quote(char)[1:-1] for char in text])
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;").replace("\n", "\\n") + '"'


def _stages(flow: Typed) -> list[Typed]:
    stages, pending = [], [flow]
    while pending:
        if (flow := pending.pop()).kind == "Compose":
            pending += reversed(flow.parts)
        elif flow.kind != "Identity":
            stages.append(flow)
    return stages


def _caption(flow: Typed) -> str:
    return flow.detail if flow.kind == "Step" else _WORDS[flow.kind].format(flow.detail)


class _Picture:
    def __init__(self) -> None:
        self.nodes: list[str] = []
        self.edges: list[str] = []
        """These are written last, as an edge inside a frame would pull both its ends in."""
        self.entries: dict[str, str] = {}
        self.printer = TypePrinter()

    def node(self, label: str, look: str) -> str:
        name = f"n{len(self.nodes)}"
        self.nodes.append(f"  {name} [label={_text(label)}, {look}]")
        return name

    def edge(self, wire: _Wire, head: str, carried: Type, look: str = "") -> None:
        lines = textwrap.wrap(self.printer.type(carried), _TYPE_WIDTH, break_long_words=False)
        label = "\n".join([f" {line} " for line in ([f"{wire.role}:"] if wire.role else []) + lines])
        self.edges.append(f"  {wire.tail} -> {head} [label={_text(label)}{look and ', '}{look}]")

    def into(self, wire: _Wire, carried: Type, label: str, look: str) -> str:
        name = self.node(label, look)
        self.edge(wire, name, carried, "arrowhead=none" if look is _FORK else "")
        return name

    @contextmanager
    def frame(self, colour: str) -> Iterator[None]:
        self.nodes.append(f'  subgraph cluster{len(self.nodes)} {{ style="rounded,dashed"; color="{colour}"')
        yield
        self.nodes.append("  }")

    def part(self, flow: Typed, wire: _Wire) -> _Wire:
        stages = _stages(flow)[::-1]
        while stages:
            stage = stages.pop()
            if stage.kind in ("Label", "LabelBy") and stages and stages[-1].kind.startswith(("Alternate", "Sum")):
                wire = self.branches(stages.pop(), self.decision(stage.parts[0], wire), ("yes", "no"))
            else:
                wire = self.stage(stage, wire)
        return wire

    def stage(self, flow: Typed, wire: _Wire) -> _Wire:
        match flow.kind:
            case "Step":
                return _Wire(self.into(wire, flow.input, flow.detail, _ACTION if flow.acts else _STEP))
            case "Construct" | "ConstructAll" | "Product" | "ProductAll":
                return self.side_by_side(flow, wire)
            case "Label" | "LabelBy":
                return _Wire(self.decision(flow.parts[0], wire))
            case "Alternate" | "AlternateAll" | "Sum" | "SumAll":
                return self.branches(flow, self.into(wire, flow.input, "case", _DECISION), ("Left", "Right"))
            case "While":
                return self.loop(flow, wire)
            case "Each" | "AnyLabel":
                opening, closing = ("each", "collect") if flow.kind == "Each" else ("any label", "same label")
                with self.frame("#8a96a3"):
                    wire = self.part(flow.parts[0], _Wire(self.into(wire, flow.input, opening, _PLUMBING)))
                    return _Wire(self.into(wire, flow.parts[0].output, closing, _PLUMBING))
            case "Recursive":
                with self.frame("#8a5cb8"):
                    self.entries[flow.detail] = self.into(wire, flow.input, flow.detail, _ENTRY)
                    return self.part(flow.parts[0], _Wire(self.entries[flow.detail]))
            case "Again":
                call = self.into(wire, flow.input, flow.detail, _CALL)
                look = 'style=dotted, color="#8a5cb8", constraint=false'
                self.edges.append(f"  {call} -> {self.entries.get(flow.detail, call)} [{look}]")
                return _Wire(call)
            case _:
                return _Wire(self.into(wire, flow.input, _caption(flow), _PLUMBING))

    def side_by_side(self, flow: Typed, wire: _Wire) -> _Wire:
        """A pair or a list is a row of cells, one for each component."""
        places = range(len(flow.parts))
        cells = "|".join([f"<p{at}>{at if flow.kind.endswith('All') else ('1st', '2nd')[at]}" for at in places])
        if not flow.parts:
            return _Wire(self.into(wire, flow.input, "[]", _PLUMBING))
        if flow.kind.startswith("Construct"):
            starts = [self.into(wire, flow.input, "", _FORK)] * len(places)
        else:
            split = self.into(wire, flow.input, cells, _BUNDLE)
            starts = [f"{split}:p{at}:s" for at in places]
        wires = [self.part(part, _Wire(start)) for part, start in zip(flow.parts, starts, strict=True)]
        join = self.node(cells, _BUNDLE)
        for at in places:
            self.edge(wires[at], f"{join}:p{at}:n", flow.parts[at].output)
        return _Wire(join)

    def decision(self, test: Typed, wire: _Wire) -> str:
        """A test of one step is a diamond. A longer one runs beside the data, and steers the diamond."""
        if test.kind == "Step" or test.kind in _WORDS:
            return self.into(wire, test.input, _caption(test), _ACTING_DECISION if test.acts else _DECISION)
        fork = _Wire(self.into(wire, test.input, "", _FORK))
        answer = self.part(test, fork)
        diamond = self.into(fork, test.input, "?", _DECISION)
        self.edge(answer, diamond, test.output, "style=dashed, arrowhead=empty")
        return diamond

    def branches(self, flow: Typed, diamond: str, sides: tuple[str, str]) -> _Wire:
        is_numbered = flow.kind.endswith("All")
        ends = []
        for at, arm in enumerate(flow.parts):
            wire = self.part(arm, _Wire(diamond, str(at) if is_numbered else sides[at]))
            if flow.kind.startswith("Sum"):
                tag = at if is_numbered else ("Left", "Right")[at]
                ends.append((_Wire(self.into(wire, arm.output, f"label {tag}", _PLUMBING)), flow.output))
            else:
                ends.append((wire, arm.output))
        merge = self.node("", _MERGE)
        for wire, carried in ends:
            self.edge(wire, merge, carried)
        return _Wire(merge)

    def loop(self, flow: Typed, wire: _Wire) -> _Wire:
        test, body = flow.parts
        with self.frame("#4f9a62"):
            top = self.into(wire, flow.input, "while", _PLUMBING)
            diamond = self.decision(test, _Wire(top))
            back = self.part(body, _Wire(diamond, "yes"))
            self.edge(back, top, body.output, 'color="#4f9a62", constraint=false')
            done = self.into(_Wire(diamond, "no"), flow.output, "done", _PLUMBING)
            self.edges.append(f"  {back.tail} -> {done} [style=invis]")  # What follows is drawn below the body.
        return _Wire(done)
