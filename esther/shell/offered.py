"""The host's side of `call` and of `famke offers`.

An offered function is the owner's own code, so it runs with all rights. A limited caller chooses only the argument.
"""

from __future__ import annotations

import re
from contextlib import ExitStack
from typing import NoReturn

import msgspec
from msgspec.structs import replace

from esther.effects.context import Context
from esther.remote.hosts import call_arguments, replies
from esther.remote.hosts.messages import NOTHING, Kind, has_kind
from esther.remote.hosts.network import PeerLink
from esther.remote.hosts.unread import ResultLink
from esther.runtime.library_types import MAYBE
from esther.runtime.show import PREVIEW, show
from esther.session import actions, offers
from esther.session.workspace import Workspace
from esther.system.dryrun.system import simulating
from famke.caller.peer import Parent
from famke.wire.offers import QUESTION, Offer
from famke.wire.parcel import Parcel
from store.encoding.entries import ValueName
from store.model import types, values
from store.model.notation import show_scheme
from store.model.types import Row, Scheme, Type
from store.model.values import UNIT, Dynamic, Error, Value, evaluated, failure

_COMMAND_LINE = re.compile(r"^([^`\n]*)`.*` (?=exited with status|was killed by)", re.MULTILINE)
_EMPTY: dict[Type, Value] = {
    types.UNIT: UNIT, types.INT: 0, types.REAL: 0.0, types.BOOL: False, types.STRING: "", types.PATH: values.Path(""),
    types.LIST: values.NIL, MAYBE: values.NOTHING,
}  # fmt: skip


def is_addressed(parent: Parent, parcel: Parcel) -> bool:
    """Whether a request is for `answer`. All of a key that may send no code are, so they are never decoded."""
    rights = parent.caller.rights
    return has_kind(parcel, Kind.CALL) or parcel.data == QUESTION or not (rights is None or rights.may_send_code)


def answer(workspace: Workspace, link: PeerLink, parent: Parent, parcel: Parcel, stack: ExitStack) -> Dynamic | None:
    """Return the exception that was sent, if the function failed. A request that is refused raises one."""
    rights = parent.caller.rights
    if parcel.data == QUESTION:
        link.network.call(parent.send, Parcel(_listing(workspace, None if rights is None else rights.only)))
        return None
    if not has_kind(parcel, Kind.CALL):
        _refuse(parent, "send code", "--allow")
    call = call_arguments.read(link.packer, parcel, link.name)
    parent.record("call", call.name)
    workspace.context.shell.conceal()
    if rights is None:
        workspace.context.shell.format, workspace.context.shell.host = call.format, call.host
    elif call.name not in rights.only:
        _refuse(parent, f"call {offers.shown(call.name)}", "--only")
    application = offers.applied(workspace, call, may_suggest=rights is None)
    parent.record("code", application.digest.hex())
    if not call.is_dry:
        link.network.call(parent.lift_limits)
    if call.is_dry:
        workspace.use(stack.enter_context(simulating(workspace.context.system)))
    context, result = workspace.context, Scheme(0, application.result)
    sender = (ResultLink if rights is None else _LimitedLink)(context, link, is_job=False)

    def act() -> Value:
        if call.is_dry and rights is not None:
            return _skipped(context, call.name, result.body)
        cells, action = application.cells, application.action
        value = cells.pop() if action is None else actions.start(cells.pop(), Scheme(0, action), context)
        if replies.is_list(result.body):
            sender.end_if_unread()
        return value

    exception = replies.send_result(
        context, sender, result, act, settle=context.conclude, on_failure=sender.tell_origin
    )
    return exception if exception is None or rights is None else _without_commands(exception)


def _listing(workspace: Workspace, names: tuple[str, ...] | None) -> bytes:
    found = [
        Offer(name, show_scheme(entry.meaning.scheme), entry.doc.encode(errors="replace").decode())
        for name, entry in offers.listed(workspace, names).items()
        if isinstance(entry.meaning, ValueName)
    ]
    return msgspec.json.encode(found)


def _refuse(parent: Parent, what: str, option: str) -> NoReturn:
    """The words do not depend on what is saved."""
    caller = parent.caller
    names = ", ".join([f"`{name}`" for name in caller.rights.only]) if caller.rights else ""
    allowed = f"with `call` it may run only {names}" if names else "no function is offered to it"
    parent.record("refusal", refusal := f"The key {caller.name} may not {what}: no {option} gives it that right")
    raise failure("rights", f"{refusal}\n{allowed}")


def _skipped(context: Context, name: str, type_: Type) -> Value:
    """A simulation would show the owner's commands and files, and pass the checks that its programs make."""
    result = _empty(type_)
    taken = "" if type_ == types.UNIT or result is None else f": its result is taken to be {show(result, PREVIEW)}"
    context.system.network.control(lambda: None, f"call {offers.shown(name)} (not run{taken})")
    if result is None:
        raise failure("host", f"A dry run cannot know the result of {offers.shown(name)}")
    return result


def _empty(type_: Type) -> Value | None:
    head, arguments = types.spine(type_)
    if not (isinstance(head, Row) or types.is_tuple(head)):
        return _EMPTY.get(head)
    fields = dict(head.fields) if isinstance(head, Row) else {}
    if None in (parts := list(map(_empty, arguments or fields.values()))):
        return None
    return values.make_tuple(*parts) if arguments else dict(zip(fields, parts, strict=True))


class _LimitedLink(ResultLink):
    """Sends a failure without what it tells of the owner's source: places, and the words of commands."""

    def send(self, kind: Kind, scheme: Scheme = NOTHING, value: Value = UNIT) -> int:
        if kind is Kind.EXCEPTION:
            value = _without_commands(Dynamic(value, scheme)).value
        return 0 if kind is Kind.TRACE else super().send(kind, scheme, value)


def _without_commands(exception: Dynamic) -> Dynamic:
    if exception.scheme.body != types.ERROR or type(error := evaluated(exception.value)) is not Error:
        return exception
    return Dynamic(replace(error, message=_COMMAND_LINE.sub(r"\1A program ", error.message)), exception.scheme)
