"""How soon `esther lsp` gives the diagnostics of a script of 500 lines after a change, and completes in it."""

import asyncio
import os
import statistics
import sys
import tempfile
import time

from lsprotocol import types as lsp
from measure import ESTHER, report
from pygls.lsp.client import LanguageClient

PART = """\
:: Level{n} = Low{n} | High{n} Int

// The hosts that are over a limit.
over{n} :: Int [{{host :: String, used :: Int}}] -> [(String, Level{n})]
over{n} limit rows = [(row.host, level row.used) \\\\ row <- sortOn .used rows | row.used > {n}]
where
    level used
        | used > limit = High{n} (used - limit)
        | otherwise = Low{n}

describe{n} level = case level of
    Low{n} -> "fine"
    High{n} excess -> $"{{excess}} too many"

check{n} folder = do
    names <- $(ls {{folder}}) |> filter (endsWith ".log") |> take {n}
    let rows = [{{host = name, used = size name}} \\\\ name <- names]
    mapM_ (\\(host, level) -> println (host +++ ": " +++ describe{n} level)) (over{n} 10 rows)
    pure (sum (map .used rows))

"""
SCRIPT = "".join(PART.format(n=n) for n in range(25))
ROUNDS = 9


async def measured(folder: str) -> list[float]:
    client, published, uri = LanguageClient("benchmark", "1"), asyncio.Queue(), f"file://{folder}/s.est"
    client.feature(lsp.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)(lambda params: published.put_nowait(params.diagnostics))
    await client.start_io(ESTHER, "lsp", env=os.environ | {"ESTHER_HOME": f"{folder}/store"})
    await client.initialize_async(lsp.InitializeParams(lsp.ClientCapabilities()))
    client.initialized(lsp.InitializedParams())
    client.text_document_did_open(lsp.DidOpenTextDocumentParams(lsp.TextDocumentItem(uri, "esther", 0, SCRIPT)))
    assert not await published.get()
    samples: list[list[float]] = [[], [], []]
    for turn in range(ROUNDS):
        for kind, last in enumerate([f"a = {turn}", "a = (not 1, lenght"]):
            change = lsp.TextDocumentContentChangeWholeDocument(SCRIPT.replace("fine", f"fine{turn}") + last)
            document, started = lsp.VersionedTextDocumentIdentifier(2 * turn + kind + 1, uri), time.perf_counter()
            client.text_document_did_change(lsp.DidChangeTextDocumentParams(document, [change]))
            assert len(await published.get()) == kind
            samples[kind].append(time.perf_counter() - started)
        place, started = lsp.Position(500, len("a = (not 1, len")), time.perf_counter()
        offers = await client.text_document_completion_async(
            lsp.CompletionParams(lsp.TextDocumentIdentifier(uri), place)
        )
        assert offers.items
        samples[2].append(time.perf_counter() - started)
    await client.shutdown_async(None)
    client.exit(None)
    await client.stop()
    return [statistics.median(each) * 1e3 for each in samples]


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        sound, wrong, completed = asyncio.run(measured(folder))
    results = [
        report("diagnostics for 500 lines, after a change", sound, 300, "ms"),
        report("the same, with a syntax error", wrong, 300, "ms"),
        report("completion in those lines", completed, None, "ms"),
    ]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
