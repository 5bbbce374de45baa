"""Turns the verifier on the compiler. The fixture `untyped` fails a test whose code could not be annotated."""

from esther.compiler.annotator.sealing import seal_reached
from esther.compiler.verifier.objects import Verifier
from esther.stdlib.primitives.signatures import signature


def fresh_verifier(pool):
    return Verifier(pool, signature)


def seal_all_closures(linker, digests):
    """Seal the optimised code of every closure and thunk that these groups can make, and count them."""
    count = 0
    for digest in digests:
        program = linker.python(digest)[0].program
        wanted = [program.source_of[number] for number in program.codes if number >= program.members]
        seal_reached(program.sources, wanted, {}, linker.verifier)
        count += len(wanted)
    return count
