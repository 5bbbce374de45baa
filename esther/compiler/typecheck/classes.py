"""Declares classes and instances.

A dictionary is a record of the methods by name, and of the superclasses' dictionaries by position.
Each method of an instance is a definition of its own, so that it can be called without the dictionary.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from msgspec.structs import replace

from esther.compiler.annotator.sealing import seal
from esther.compiler.core import tree as core
from esther.compiler.core.tree import Expr
from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.spelling import did_you_mean
from esther.compiler.graph import components
from esther.compiler.resolve.definitions import Definition, group_definitions
from esther.compiler.resolve.expressions import resolve_function
from esther.compiler.resolve.patterns import distinct
from esther.compiler.resolve.scope import Scope
from esther.compiler.syntax import tree
from esther.compiler.typecheck import rows
from esther.compiler.typecheck.annotations import Signature, TypeReader, default_kind, words_in
from esther.compiler.typecheck.bindings import check_signed
from esther.compiler.typecheck.datatypes import declare
from esther.compiler.typecheck.solver import Overloading, generalise
from esther.compiler.typecheck.state import Inference
from store.encoding.definitions import Class, encode_class
from store.encoding.entries import ClassName, Instance, Instances, ValueName, class_key, instance_key
from store.encoding.objects import Ref
from store.model import types
from store.model.types import Bound, Constraint, Rigid, Scheme, Type, Var


class Classes:
    def __init__(self, state: Inference, reserve: Callable[[], Ref]) -> None:
        self.state, self.environment, self.reserve = state, state.environment, reserve
        self.deferred: dict[Ref, Callable[[Scope], Expr]] = {}
        """Code that can be checked only when the unit's own names have their types."""
        self.titles: dict[Expr, str] = {}
        """What a failure calls each of those."""
        self.schemes: dict[Expr, Scheme] = {}
        self.macros: list[tree.Local] = []
        """Members defined with `:==`, which are no methods but ordinary overloaded functions."""

    def defer(self, title: str, scheme: Scheme, make: Callable[[Scope], Expr]) -> Ref:
        self.deferred[ref := self.reserve()] = make
        self.titles[ref], self.schemes[ref] = title, scheme
        return ref

    def defer_method(
        self, title: str, definition: Definition, scheme: Scheme, names: Sequence[str], owner: Constraint
    ) -> Ref:
        names = [*names, *[f"t{index}" for index in range(len(names), scheme.count)]]
        signature = Signature(scheme, tuple(names), (), definition.span)
        reason = Note("because-method", name=definition.name.text, klass=owner.klass.name)
        return self.defer(
            title,
            scheme,
            lambda scope: check_signed(self.state, resolve_function(definition, scope), signature, reason),
        )

    # Classes

    def declare_classes(self, declarations: Sequence[tree.Class]) -> None:
        distinct([each.name for each in declarations], "defined-twice")
        by_name = {each.name.text: each for each in declarations}
        for names in components(by_name, lambda name: _classes_used(by_name[name])):
            first = by_name[names[0]]
            if len(names) > 1 or names[0] in _classes_used(first):
                raise Problem("recursive-class", first.name.span, name=names[0])
            self.declare_class(first)

    def declare_class(self, declaration: tree.Class) -> None:
        environment, name = self.environment, declaration.name.text
        if not declaration.parameters:
            raise Problem("class-needs-variable", declaration.span, name=name)
        kinds = [Var() for _ in declaration.parameters]
        reader = TypeReader(environment)
        parameters = reader.declare(declaration.parameters, kinds)
        reader.is_closed = True
        supers = _quantified(parameters, [each for _, each in reader.context(declaration.supers)])
        signatures, bodies = self.members(declaration)
        methods = {each.name.text: self.method_scheme(declaration, each, kinds) for each in signatures}
        settled = tuple([default_kind(kind) for kind in kinds])
        if not methods and not (environment.is_library and not supers):
            declare(environment, class_key(name), ClassName(settled, supers, is_synonym=True), declaration)
            return
        digest = environment.pool.add(encode_class(Class(name, len(kinds), supers, methods))) if methods else b""
        own = Constraint(types.Con(name, digest), tuple(map(Bound, range(len(kinds)))))
        defaults = []
        for signature in signatures:
            method = signature.name.text
            scheme = replace(methods[method], context=(own, *methods[method].context))
            selector = core.Lambda(("dictionary",), core.Select(core.Var("dictionary"), method, own.klass))
            (ref,) = seal([selector], [scheme], environment.verifier)
            if method in environment.declared:
                raise Problem("defined-twice", signature.name.span, name=method)
            declare(environment, method, ValueName(scheme, ref), signature, signature.fixity)
            if method in bodies:
                defaults.append(
                    (method, self.defer_method(class_key(name), bodies[method], scheme, list(reader.own), own))
                )
        declare(environment, class_key(name), ClassName(settled, (own,), False, tuple(defaults)), declaration)

    def members(self, declaration: tree.Class) -> tuple[list[tree.Signature], dict[str, Definition]]:
        """Return the methods' signatures and their default definitions, and set the macros aside."""
        block = group_definitions(declaration.members, Scope(self.environment), is_top=True)
        for equation in block.patterns:
            raise Problem("not-a-definition", equation.span)
        self.environment.method_names += [(each.span, each.text) for each in block.names]
        parameters = tuple([tree.TypeWord(each.span, each.text) for each in declaration.parameters])
        own = tree.Context(declaration.span, declaration.name, parameters)
        for name, definition in list(block.functions.items()):
            if definition.clauses[0][1].is_macro:
                self.macros += [equation for _, equation in block.functions.pop(name).clauses]
                if signature := block.signatures.pop(name, None):
                    if written := signature.annotation:
                        written = replace(written, context=(own, *written.context))
                    self.macros.append(replace(signature, annotation=written))
            elif name not in block.signatures:
                raise Problem("method-needs-type", definition.name.span, name=name)
        return list(block.signatures.values()), block.functions

    def method_scheme(self, declaration: tree.Class, signature: tree.Signature, kinds: Sequence[Type]) -> Scheme:
        written, name = signature.annotation, signature.name
        if written is None:
            raise Problem("method-needs-type", name.span, name=name.text)
        for parameter in declaration.parameters:
            if parameter.text not in words_in(written.type):
                raise Problem("method-lacks-variable", written.span, name=name.text, variable=parameter.text)
        reader = TypeReader(self.environment)
        reader.declare(declaration.parameters, kinds)
        others = tuple([each for each in written.context if not _restates(declaration, each)])
        return reader.signature(replace(written, context=others)).scheme

    # Instances

    def declare_instance(self, declaration: tree.Instance) -> None:
        """An instance of a class without methods, such as `Eq`, is one of each class whose methods it defines."""
        reader = TypeReader(self.environment)
        heads = [head for _, head in reader.context([declaration.head])]
        reader.is_closed = True
        context = list(dict.fromkeys([each for _, each in reader.context(declaration.context)]))
        block = group_definitions(declaration.members, Scope(self.environment), is_top=True)
        for equation in block.patterns:
            raise Problem("not-a-definition", equation.span)
        methods = [name for head in heads for name in self.state.klass(head.klass).methods]
        for name, definition in block.functions.items():
            if name not in methods:
                klass = declaration.head.klass.text
                raise Problem("not-a-method", definition.name.span, did_you_mean(name, methods), name=name, klass=klass)
        qualifier = declaration.head.klass.text.removesuffix(tree.unqualified(declaration.head.klass.text))
        self.environment.method_names += [(each.span, qualifier + each.text) for each in block.names]
        is_synonym = self.environment.klass(declaration.head.klass).is_synonym
        for head in heads:
            if rows.is_built_in(self.environment, head.klass, rows.MERGE, rows.LACKS, rows.CELLS):
                raise Problem("row-instance", declaration.head.span, name=head.klass.name)
            if not head.klass.digest:
                raise Problem("type-code-instance", declaration.head.span)
            if not is_synonym or block.functions.keys() & self.state.klass(head.klass).methods.keys():
                closed, *given = _quantified(list(reader.own.values()), [head, *context])
                self.add_instance(declaration, closed, tuple(given), list(reader.own), block.functions)

    def add_instance(
        self, declaration: tree.Instance, head: Constraint, context: tuple[Constraint, ...], names: list[str],
        bodies: dict[str, Definition],
    ) -> None:  # fmt: skip
        klass, defaults = self.state.klass(head.klass), dict(self.environment.klass(declaration.head.klass).defaults)
        methods: dict[str, Ref] = {}
        title = f"instance {declaration.head.span.text}"
        for name, method in klass.methods.items():
            count = len(names) + method.count - klass.arity
            type_, own = types.instantiate(method, [*head.types, *map(Bound, range(len(names), count))])
            if name in bodies:
                methods[name] = self.defer_method(
                    title, bodies[name], Scheme(count, type_, (*context, *own)), names, head
                )
            elif name not in defaults:
                code = "missing-method" if declaration.members else "unfinished-instance"
                raise Problem(code, declaration.head.span, name=name, constraint=head)

        def dictionary(_: Scope) -> Expr:
            state, span = self.state, declaration.head.span
            with state.binding() as wanted:
                variables = [Rigid(name, state.frame.level) for name in names]
                passed = [core.Var(state.name("dictionary")) for _ in context]
                for given, evidence in zip(context, passed, strict=True):
                    state.assume(given.substitute(variables), evidence)
                supers = [each.substitute(head.substitute(variables).types) for each in klass.supers]
                fields = [(str(at), state.want(each, span, f"instance {span.text}")) for at, each in enumerate(supers)]
            generalise(state, span, [], wanted, Overloading.DEFAULT)
            for name in klass.methods:
                if name in methods:
                    fields.append((name, core.apply(methods[name], passed)))
                else:
                    fields.append((name, core.Apply(defaults[name], (core.apply(ref, passed),))))
            return core.lambda_([each.name for each in passed], core.Record(tuple(fields), None, head.klass))

        ref = self.defer(title, Scheme(len(names), types.applied(head.klass, *head.types), context), dictionary)
        key = instance_key(head.klass, head.types[0])
        earlier = self.environment.declared.get(key)
        older = earlier.meaning if earlier and isinstance(earlier.meaning, Instances) else Instances(())
        merged = Instances((Instance(len(names), head, context, ref),)).over(older)
        if len(merged.members) == len(older.members):
            raise Problem("defined-twice", declaration.head.span, name=f"instance {declaration.head.span.text}")
        declare(self.environment, key, merged, declaration)


def _quantified(variables: Sequence[Type], context: Sequence[Constraint]) -> tuple[Constraint, ...]:
    return types.quantify(variables, types.UNIT, context).context


def _restates(declaration: tree.Class, context: tree.Context) -> bool:
    """Clean programs often repeat a method's own class in its context."""
    parameters = [parameter.text for parameter in declaration.parameters]
    return context.klass.text == declaration.name.text and words_in(*context.types)[::-1] == parameters


def _classes_used(declaration: tree.Class) -> list[str]:
    annotations = [each.annotation for each in declaration.members if isinstance(each, tree.Signature)]
    contexts = [context for each in annotations if each for context in each.context]
    own = [context for context in contexts if not _restates(declaration, context)]
    return [context.klass.text for context in (*declaration.supers, *own)]
