"""Follows a tutorial as a reader would. Run it to write the real output and pictures into the pages.

In a page, `console` and `pycon` blocks are run, and a block that follows "as `FILE`:" is saved as that file. A picture
is a file that the tutorial made, or else a screenshot of the HTML file of its name.
"""

import argparse
import contextlib
import doctest
import io
import os
import re
import runpy
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import huggingface_hub.constants
import pandas as pd

from rackcast._cli import main
from rackcast.plugins import installed

ROOT = Path(__file__).resolve().parents[2]
PAGES = ROOT / "docs/tutorials"
BLOCK = re.compile(r"(?:as `(?P<file>[^`]+)`:\n\n)?```(?P<language>\w+)\n(?P<code>.*?)```", re.DOTALL)
_COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)", re.MULTILINE)
_ADDRESS = "127.0.0.1:9470"
_SCREENSHOT_HEIGHTS = {"report.html": 1000, "profile.html": 1420}


class Reader:
    """Works in the current folder. Commands of rackcast run in this process, which saves their imports.

    Attributes:
        names: The variables of the Python session.
    """

    def __init__(self, stack: contextlib.ExitStack) -> None:
        self.names: dict[str, object] = {}
        self._stack, self._background = stack, []
        with socket.create_server(("127.0.0.1", 0)) as free:
            self._address = f"127.0.0.1:{free.getsockname()[1]}"

    def follow(self, text: str) -> str:
        """The page, with the output that each block gave."""
        return BLOCK.sub(self._block, text.replace(_ADDRESS, self._address)).replace(self._address, _ADDRESS)

    def _block(self, block: re.Match[str]) -> str:
        code = block["code"]
        if block["file"]:
            Path(block["file"]).write_text(code, "utf-8")
        elif block["language"] == "console":
            code = "".join(f"$ {command}\n{self._shell(command)}" for command in _COMMAND.findall(code))
        elif block["language"] == "pycon":
            code = "".join(self._python(example.source) for example in doctest.DocTestParser().get_examples(code))
        code = re.sub(r" +$", "", code, flags=re.MULTILINE)
        return f"{block.string[block.start() : block.start('code')]}{code}```"

    def _python(self, source: str) -> str:
        with _printed() as output, warnings.catch_warnings(), pd.option_context("display.width", 120):
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, kind, *_: print(f"{kind.__name__}: {message}")
            exec(compile(source, "<stdin>", "single"), self.names)
        return f">>> {source.rstrip().replace(chr(10), chr(10) + '... ')}\n{output.getvalue()}"

    def _shell(self, command: str) -> str:
        first, _, rest = command.replace("\\\n", "").partition(" | ")
        with _printed() as output:
            self._run(first)
        return _sh(rest, output.getvalue()) if rest else output.getvalue()

    def _run(self, command: str) -> None:
        match shlex.split(command, comments=True):
            case [*_, "&"]:
                process = self._stack.enter_context(subprocess.Popen(f"exec {command.removesuffix('&')}", shell=True))
                self._stack.callback(process.kill)
                self._background.append(process)
            case ["kill", "%1"]:
                self._background[0].terminate()
                self._background[0].wait()
            case ["cd", folder]:
                os.chdir(folder)
            case ["export", assignment]:
                os.environ.update([assignment.split("=", 1)])
            case ["python", script]:
                runpy.run_path(script)
            case ["pip", "install", "--quiet", "--editable", folder]:
                self._install(folder)
            case ["rackcast", *arguments]:
                try:
                    main(arguments)
                except SystemExit as stop:
                    if stop.code:
                        raise RuntimeError(f"{command} failed:\n{sys.stdout.getvalue()}") from None
            case _:
                print(_sh(command), end="")

    def _install(self, folder: str) -> None:
        """Into a folder of its own, so that the environment stays as it is."""
        site = self._stack.enter_context(tempfile.TemporaryDirectory())
        pip = [sys.executable, "-m", "pip", "install", "--no-index", "--no-deps", "--no-build-isolation"]
        subprocess.run([*pip, "--target", site, "--editable", folder], check=True, capture_output=True)
        self._stack.enter_context(mock.patch.object(sys, "path", [site, str(Path(folder).resolve()), *sys.path]))
        installed(refresh=True)


@contextlib.contextmanager
def reader_in(folder: Path) -> Iterator[Reader]:
    """A reader whose clone is the empty `folder`, and whose environment is active."""
    (folder / "examples").symlink_to(ROOT / "examples")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    with contextlib.ExitStack() as stack:
        stack.callback(installed, refresh=True)
        stack.enter_context(contextlib.chdir(folder))
        stack.enter_context(mock.patch.dict(os.environ, PATH=path, NO_PROXY="127.0.0.1"))
        yield Reader(stack)


@contextlib.contextmanager
def _printed() -> Iterator[io.StringIO]:
    with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.redirect_stderr(output):
        yield output


def _sh(command: str, given: str = "") -> str:
    return subprocess.run(command, shell=True, input=given, stdout=subprocess.PIPE, text=True, check=True).stdout


def _take_picture(picture: Path) -> None:
    if Path(picture.name).exists():
        shutil.copy(picture.name, picture)
        return
    page = Path(picture.name).with_suffix(".html").resolve(strict=True)
    browser = [
        "chromium",
        "--headless",
        "--disable-background-networking",
        "--hide-scrollbars",
        f"--screenshot={picture}",
    ]
    if os.geteuid() == 0:  # Chromium does not start as root otherwise
        browser.append("--no-sandbox")
    size = f"--window-size=1100,{_SCREENSHOT_HEIGHTS[page.name]}"
    subprocess.run([*browser, size, page.as_uri()], check=True, capture_output=True)


def rewrite(page: Path) -> None:
    with tempfile.TemporaryDirectory() as folder, reader_in(Path(folder)) as reader:
        # A new reader has no weights, unless the page downloads them.
        cache = huggingface_hub.constants.HF_HUB_CACHE if page.stem == "sktime" else folder
        with mock.patch("huggingface_hub.constants.HF_HUB_CACHE", cache):
            text = reader.follow(page.read_text("utf-8"))
        page.write_text(text, "utf-8")
        for name in re.findall(r"!\[.*?\]\((.*?)\)", text, re.DOTALL):
            _take_picture(page.parent / name)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=sorted(page.stem for page in PAGES.glob("*.md")))
    for name in parser.parse_args().names:
        rewrite(PAGES / f"{name}.md")
