"""Plotly figures as PDF, SVG or PNG, drawn by the reports' own script in a browser that cannot reach the network."""

import asyncio
import json
import struct
import zlib
from base64 import b64decode
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from importlib.resources import files
from typing import Any

from plotly.offline import get_plotlyjs

from feedermarket.core.errors import InputError

PIXELS_PER_INCH = 108
"""So that the reports' letters of 12 pixels are 8 points high."""
PNG_DOTS_PER_INCH = 300
_OFFLINE = ("--host-resolver-rules=MAP * ~NOTFOUND", "--no-proxy-server", "--disable-background-networking")
_PATIENCE_S = 180
Drawn = dict[str, Any]
"""A figure's `data` and `layout` as JSON has them, with its width and height."""


def render(figures: Iterable[Drawn], file_format: str, keep: Callable[[int, bytes], None]) -> None:
    """Hand each figure's index and file to `keep`, as it is drawn."""
    kind = _offline_chromium()
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:  # a notebook's thread has a loop already
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(render, figures, file_format, keep).result()
    return asyncio.run(_render(kind, figures, file_format, keep))


def _offline_chromium() -> type:
    try:
        from choreographer.browsers import Chromium
    except ImportError:
        raise InputError("figures as files need the extra `figures`: pip install 'feedermarket[figures]'") from None

    class OfflineChromium(Chromium):
        def get_cli(self) -> Sequence[str]:
            return [*super().get_cli(), *_OFFLINE]

    return OfflineChromium


async def _render(kind: type, figures: Iterable[Drawn], file_format: str, keep: Callable[[int, bytes], None]) -> None:
    from choreographer import Browser, errors

    try:
        async with Browser(browser_cls=kind) as browser:
            tab = await browser.create_tab("about:blank")
            await _evaluate(tab, get_plotlyjs() + ";0")
            for package, script in (("report", "draw.js"), ("printing", "print.js")):
                await _evaluate(tab, (files(f"feedermarket.results.{package}") / script).read_text("utf-8"))
            for index, figure in enumerate(figures):
                keep(index, await _file(tab, figure, file_format))
    except errors.ChromeNotFoundError:
        raise InputError(
            "figures as files need Chrome, Chromium or Edge, and none was found. Install one (on Debian, "
            "`apt install chromium`; anywhere, `choreo_get_chrome`), or give its path in BROWSER_PATH"
        ) from None
    except (errors.BrowserFailedError, errors.BrowserClosedError, errors.ChannelClosedError, TimeoutError) as error:
        cause = " ".join(map(str, error.args)).strip() or "it did not answer"
        raise InputError(f"the browser failed; BROWSER_PATH can name another Chrome or Chromium. {cause}") from None


async def _file(tab: Any, figure: Drawn, file_format: str) -> bytes:
    arguments = json.dumps([figure, file_format, PIXELS_PER_INCH, PNG_DOTS_PER_INCH])
    printed = await _evaluate(tab, f"printFigure(...{arguments})")
    if file_format == "svg":
        return str(printed).encode()
    if file_format == "png":
        return _with_resolution(b64decode(printed))
    return b64decode((await _send(tab, "Page.printToPDF", preferCSSPageSize=True, pageRanges="1"))["data"])


def _with_resolution(png: bytes) -> bytes:
    """A `pHYs` chunk after the header, so that a word processor knows the picture's size."""
    per_metre, header_end = round(PNG_DOTS_PER_INCH / 0.0254), 33
    chunk = b"pHYs" + struct.pack(">IIB", per_metre, per_metre, 1)
    return png[:header_end] + struct.pack(">I", 9) + chunk + struct.pack(">I", zlib.crc32(chunk)) + png[header_end:]


async def _evaluate(tab: Any, expression: str) -> Any:
    answer = await _send(tab, "Runtime.evaluate", expression=expression, awaitPromise=True, returnByValue=True)
    if "exceptionDetails" in answer:
        raise RuntimeError(f"a figure could not be drawn: {answer['result'].get('description', answer)}")
    return answer["result"].get("value")


async def _send(tab: Any, command: str, **parameters: Any) -> dict[str, Any]:
    answer = await asyncio.wait_for(tab.send_command(command, parameters), _PATIENCE_S)
    if "error" in answer:
        raise RuntimeError(f"the browser refused {command}: {answer['error']}")
    return dict(answer["result"])
