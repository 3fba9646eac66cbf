"""What the commands print. It is all plain text, so a station's name is never taken for markup."""

import argparse
import contextlib
import re
import sys
import warnings
from collections.abc import Iterator
from typing import Any, NoReturn

from ..messages import BayesLaplaceWarning

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_KEYWORD = re.compile(r"\b([a-z_]+)=(\[[^\]]*\]|\{[^}]*\}|'[^']*'|\"[^\"]*\"|True|False|)")


class Parser(argparse.ArgumentParser):
    """A parser whose errors are one line, like ours."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}. See {self.prog} --help.\n")


def say(text: object = "", stream: Any = None) -> None:
    """Print, without the control characters a file may hold, in whatever the terminal can show."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    plain = _CONTROL.sub("?", str(text)).encode(encoding, "replace").decode(encoding)
    print(plain, file=stream, flush=True)


def complain(message: str, parser: argparse.ArgumentParser) -> None:
    say(as_flags(message, parser), sys.stderr)


def show_table(table: Any, **layout: Any) -> None:
    say(table.to_string(float_format=_figure, **layout))


def _figure(value: float) -> str:
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"


@contextlib.contextmanager
def plain_warnings(parser: argparse.ArgumentParser) -> Iterator[None]:
    """Show each warning once, as a line without a source location."""
    seen = set()

    def show(message: Warning | str, *where: Any, **more: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            complain(f"warning: {message}", parser)

    with warnings.catch_warnings(action="always", category=BayesLaplaceWarning):
        warnings.showwarning = show
        yield


def as_flags(message: str, parser: argparse.ArgumentParser) -> str:
    """The library's advice in this command's words: `daily_max=True` becomes `--daily-max`."""

    def flag(match: re.Match[str]) -> str:
        keyword, value = match.groups()
        for action in parser._actions:
            if action.dest != keyword or not action.option_strings:
                continue
            name = action.option_strings[0]
            if action.nargs == 0:
                if value in ("", str(action.const)):
                    return name
            elif value == "[]":
                return f"{name} with no value"
            elif value.startswith("["):
                return f"{name} {value[1:-1].replace(', ', ' ')}"
            elif value.startswith("{"):
                return f"{name} {value[1:-1].replace(': ', '=')}"
            else:
                return f"{name} {value}".strip()
        return match[0]

    return _KEYWORD.sub(flag, message)
