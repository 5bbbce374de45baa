"""How `famke offers` asks a runner what the caller's key may call. The answer is a list of offers, in JSON."""

import msgspec

QUESTION = b"\xffoffers"


class Offer(msgspec.Struct, frozen=True):
    name: str
    type: str
    doc: str
