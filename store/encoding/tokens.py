"""The encoding under every header and object: a table of digests, then a flat list of scalars.

Nothing nests at this level, so no input can make the decoder recurse in C. The table lists an object's
dependencies, so they can be followed without decoding it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from msgspec import DecodeError, EncodeError, msgpack

from store.errors import Malformed, Unsavable
from store.model import types
from store.model.types import App, Bound, Con, Constraint, Rigid, Row, Scheme, Type, Var
from store.model.values import Constructor, constructor

DIGEST_SIZE = 32
SELF = b"self"
"""Stands for the digest of the object being written, which cannot be known yet."""
MAX_TYPE_DEPTH = 2000
MAX_ARITY = 65_535
"""The most fields of a constructor, and the most variables of a type."""
MAX_NAME = 1024
"""The longest name of a constructor. These are interned, so they outlive the value that brought them."""

_T = TypeVar("_T")
_BIG_INT, _RAW_TEXT, _BYTES = range(3)
_NO_DIGEST, _OWN_DIGEST = -1, -2
_CON, _APP, _CLOSED_ROW, _OPEN_ROW, _BOUND, _VAR, _RIGID, _ORDERED = range(8)
_DECODER = msgpack.Decoder(list[int | float | str | bool | msgpack.Ext])


class Writer:
    def __init__(self) -> None:
        self.tokens: list[Any] = []
        self.payloads: list[int] = []
        """The positions of tokens that no type depends on, such as the value of a number."""
        self._digests: dict[bytes, int] = {}
        self._variables: dict[Type, int] = {}

    def put(self, *tokens: int | float | str) -> None:
        self.tokens += tokens

    def shape(self) -> tuple[object, ...]:
        """Return what has been written, but for the payloads."""
        tokens = self.tokens[:]
        for position in self.payloads:
            tokens[position] = None
        return self.digests, *tokens

    def blob(self, data: bytes) -> None:
        self.tokens.append(msgpack.Ext(_BYTES, data))

    def digest(self, digest: bytes) -> None:
        if len(digest) == DIGEST_SIZE:
            self.put(self._digests.setdefault(digest, len(self._digests)))
        else:
            self.put(_OWN_DIGEST if digest else _NO_DIGEST)

    def each(self, items: Sequence[_T], write: Callable[[_T], None]) -> None:
        self.put(len(items))
        for item in items:
            write(item)

    def con(self, con: Con) -> None:
        self.put(con.name)
        self.digest(con.digest)

    def constructor(self, made_by: Constructor) -> None:
        self.tokens += constructor_tokens(made_by)

    def type(self, type_: Type, depth: int = 0, *, is_open: bool = False) -> None:
        """Write a type, which may have unknown parts only if it `is_open`."""
        if depth > MAX_TYPE_DEPTH:
            raise Unsavable(f"a type nested more than {MAX_TYPE_DEPTH} deep")
        match type_ := types.resolve(type_):
            case Con():
                self.put(_CON)
                self.con(type_)
            case App(function, argument):
                self.put(_APP)
                self.type(function, depth + 1, is_open=is_open)
                self.type(argument, depth + 1, is_open=is_open)
            case Row(fields, rest, order, first, last) as row:
                if (rest is not None and (first or last)) or types.is_ordered_rest(row):
                    self.put(_ORDERED, len(order), *order, len(first), *first, len(last), *last)
                self.put(_CLOSED_ROW if rest is None else _OPEN_ROW, len(fields))
                for name, field in fields:
                    self.put(name)
                    self.type(field, depth + 1, is_open=is_open)
                if rest is not None:
                    self.type(rest, depth + 1, is_open=is_open)
            case Bound(index):
                self.put(_BOUND, index)
            case Var() | Rigid():
                if not is_open:
                    raise Unsavable("a value whose type is not fully known")
                number = self._variables.setdefault(type_, len(self._variables))
                self.put(_VAR if isinstance(type_, Var) else _RIGID, number)

    def constraint(self, constraint: Constraint) -> None:
        self.con(constraint.klass)
        self.each(constraint.types, self.type)

    def scheme(self, scheme: Scheme) -> None:
        self.put(scheme.count)
        self.type(scheme.body)
        self.each(scheme.context, self.constraint)

    @property
    def digests(self) -> tuple[bytes, ...]:
        return tuple(self._digests)

    def finish(self, prefix: bytes = b"") -> bytes:
        try:
            try:
                escaped, body = False, msgpack.encode(self.tokens)
            except (OverflowError, UnicodeEncodeError):
                escaped, body = True, msgpack.encode([_escape(token) for token in self.tokens])
        except EncodeError:
            raise Unsavable("a string or number of 4 GiB or more") from None
        return b"".join([prefix, bytes([escaped]), len(self._digests).to_bytes(4), *self._digests, body])


def constructor_tokens(made_by: Constructor) -> tuple[float | str, ...]:
    """Return the rank if there is one, the name, and the arity."""
    if len(made_by.name) > MAX_NAME or made_by.arity > MAX_ARITY:
        raise Unsavable(f"a constructor with a name of over {MAX_NAME} characters, or with over {MAX_ARITY} fields")
    return (made_by.name, made_by.arity) if made_by.rank is None else (made_by.rank, made_by.name, made_by.arity)


def _escape(token: object) -> object:
    """Wrap what MessagePack cannot hold: integers beyond 64 bits, and text with surrogates."""
    if isinstance(token, int) and not -(2**63) <= token < 2**64:
        return msgpack.Ext(_BIG_INT, token.to_bytes(token.bit_length() // 8 + 1, signed=True))
    if isinstance(token, str) and not token.isascii():
        try:
            token.encode()
        except UnicodeEncodeError:
            return msgpack.Ext(_RAW_TEXT, token.encode(errors="surrogatepass"))
    return token


def _unescape(token: msgpack.Ext) -> object:
    if token.code == _BIG_INT:
        return int.from_bytes(token.data, signed=True)
    return bytes(token.data).decode(errors="surrogatepass") if token.code == _RAW_TEXT else token


def digest_table(payload: bytes | memoryview) -> list[bytes]:
    end = 5 + int.from_bytes(payload[1:5]) * DIGEST_SIZE
    if end > len(payload):
        raise Malformed("its table of digests is cut short")
    return [bytes(payload[start : start + DIGEST_SIZE]) for start in range(5, end, DIGEST_SIZE)]


def opening(payload: bytes | memoryview, size: int) -> bytes:
    """Return a payload of only those tokens that lie in the first `size` bytes. MessagePack decodes all or nothing."""
    start = 5 + len(digest_table(payload)) * DIGEST_SIZE
    body, count = bytes(payload[start : start + size]), 0
    first = end = {b"\xdc": 3, b"\xdd": 5}.get(body[:1], 1)
    while end < len(body):
        if 0xD9 <= (tag := body[end]) <= 0xDB:  # A string, after 1, 2 or 4 bytes of length.
            length = (width := 1 << tag - 0xD9) + int.from_bytes(body[end + 1 : end + 1 + width])
        else:  # A short string, a number of 1 to 8 bytes, or a token that is all in its tag.
            length = tag - 0xA0 if 0xA0 <= tag < 0xC0 else 1 << tag % 4 if 0xCB <= tag <= 0xD3 else 0
        if end + length >= len(body) or 0xC4 <= tag <= 0xCA or 0xD4 <= tag <= 0xD8:
            break
        end, count = end + 1 + length, count + 1
    return b"".join([payload[:start], b"\xdd", count.to_bytes(4), body[first:end]])


def _decode(body: memoryview) -> list[Any]:
    """The list's length is checked first, as MessagePack's decoder would make room for any that is claimed."""
    if bytes(body[:1]) in (b"\xdc", b"\xdd") and int.from_bytes(body[1 : 3 if body[0] == 0xDC else 5]) > len(body):
        raise Malformed("it claims more tokens than it has bytes")
    return _DECODER.decode(body)


class Reader:
    """Reads what a `Writer` wrote. Whatever the bytes, it raises nothing but `Malformed`."""

    def __init__(self, payload: bytes | memoryview, own_digest: bytes | None = None) -> None:
        """Only a recursive group has an `own_digest`, by which it may refer to itself."""
        self.digests = digest_table(payload)
        self._own_digest = own_digest
        self._variables: dict[tuple[int, int], Type] = {}
        self._position = 0
        try:
            self._tokens = _decode(memoryview(payload)[5 + len(self.digests) * DIGEST_SIZE :])
            if payload[0]:
                self._tokens = [_unescape(token) if type(token) is msgpack.Ext else token for token in self._tokens]
        except (DecodeError, UnicodeDecodeError) as error:
            raise Malformed(str(error)) from None

    @property
    def remaining(self) -> int:
        return len(self._tokens) - self._position

    def texts(self) -> list[str]:
        """Return every text and name among the tokens, without reading on."""
        return [token for token in self._tokens if type(token) is str]

    def end(self) -> None:
        if self.remaining:
            raise Malformed("it goes on after its end")

    def token(self, kind: type[_T]) -> _T:
        try:
            token = self._tokens[self._position]
        except IndexError:
            raise Malformed("it ends too early") from None
        if type(token) is not kind:
            raise Malformed(f"token {self._position} is not of type {kind.__name__}")
        self._position += 1
        return token

    def tags(self) -> Iterator[int]:
        """Yield the next token, which must be an integer, for as long as there is one."""
        tokens = self._tokens
        while self._position < len(tokens):
            if type(tag := tokens[self._position]) is not int:
                raise Malformed(f"token {self._position} is not of type int")
            self._position += 1
            yield tag

    def passes(self, token: bool) -> bool:
        """Pass the next token if it is this one."""
        is_next = self.remaining > 0 and self._tokens[self._position] is token
        self._position += is_next
        return is_next

    def skip(self, size: int) -> None:
        if size > self.remaining:
            raise Malformed("it ends too early")
        self._position += size

    def column(self, size: int, kind: type[_T]) -> list[_T]:
        tokens = self._tokens[self._position : self._position + size]
        if len(tokens) < size or not set(map(type, tokens)) <= {kind}:
            raise Malformed(f"a column of {kind.__name__} is incomplete")
        self._position += size
        return tokens

    def text(self) -> str:
        return self.token(str)

    def name(self) -> str:
        if len(name := self.token(str)) > MAX_NAME:
            raise Malformed(f"a name is longer than {MAX_NAME} characters")
        return name

    def rank(self) -> float | None:
        """Read the rank of a constructor, if one stands before its name."""
        rank = self._tokens[self._position] if self.remaining else None
        if type(rank) not in (int, float) or rank != rank:
            return None
        self._position += 1
        return rank

    def constructor(self, arity: int | None = None) -> Constructor:
        """The arity is read unless it is given. A tree has one at each node, so the usual forms take a short way."""
        tokens, at = self._tokens, self._position
        if at + 2 < len(tokens):
            rank = tokens[at] if type(tokens[at]) is int else None
            name, size = tokens[at := at + (rank is not None)], tokens[at + 1] if arity is None else arity
            if type(name) is str and len(name) <= MAX_NAME and type(size) is int and 0 <= size <= MAX_ARITY:
                self._position = at + 1 + (arity is None)
                return constructor(name, size, rank)
        rank, name = self.rank(), self.name()
        return constructor(name, self.below(MAX_ARITY + 1) if arity is None else arity, rank)

    def field_names(self) -> list[str]:
        names = self.column(self.count(), str)
        if len(set(names)) < len(names):
            raise Malformed("a record has two fields of one name")
        return names

    def blob(self) -> bytes:
        return bytes(self.token(msgpack.Ext).data)

    def below(self, limit: int) -> int:
        number = self.token(int)
        if not 0 <= number < limit:
            raise Malformed(f"token {self._position - 1} is out of range")
        return number

    def count(self) -> int:
        """Read how many of something there are, which is never more than there are tokens."""
        return self.below(len(self._tokens) + 1)

    def each(self, read: Callable[[], _T]) -> tuple[_T, ...]:
        return tuple([read() for _ in range(self.count())])

    def digest(self) -> bytes:
        index = self.token(int)
        if index == _OWN_DIGEST and self._own_digest is not None:
            return self._own_digest
        if not _NO_DIGEST <= index < len(self.digests):
            raise Malformed("a digest is not in its table")
        return self.digests[index] if index >= 0 else b""

    def object_digest(self) -> bytes:
        if not (digest := self.digest()):
            raise Malformed("a reference names no object")
        return digest

    def con(self) -> Con:
        return Con(self.text(), self.digest())

    def type(self, bound: int, depth: int = 0, *, is_open: bool = False) -> Type:
        """Read a type that may use `bound` variables, and may have unknown parts only if it `is_open`."""
        if depth > MAX_TYPE_DEPTH:
            raise Malformed(f"a type is nested more than {MAX_TYPE_DEPTH} deep")
        tag, orders = self.below(_ORDERED + 1), []
        if tag == _ORDERED:
            orders, tag = [self.each(self.text) for _ in range(3)], self.below(_OPEN_ROW + 1)
        if tag == _CON:
            return self.con()
        if tag == _APP:
            return App(self.type(bound, depth + 1, is_open=is_open), self.type(bound, depth + 1, is_open=is_open))
        if tag == _BOUND:
            return Bound(self.below(bound))
        if tag in (_VAR, _RIGID):
            if not is_open:
                raise Malformed("a type is not fully known")
            return self._variables.setdefault((tag, self.count()), Var() if tag == _VAR else Rigid("_"))
        fields = self.each(lambda: (self.text(), self.type(bound, depth + 1, is_open=is_open)))
        return Row(fields, self.type(bound, depth + 1, is_open=is_open) if tag == _OPEN_ROW else None, *orders)

    def constraint(self, bound: int) -> Constraint:
        return Constraint(self.con(), self.each(lambda: self.type(bound)))

    def scheme(self) -> Scheme:
        count = self.count()
        return Scheme(count, self.type(count), self.each(lambda: self.constraint(count)))
