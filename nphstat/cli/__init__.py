"""The command `nphstat`. Only a command that runs imports the library, so `--help` is instant."""

from __future__ import annotations

import os
import re
import sys
import warnings
from collections.abc import Sequence

from nphstat.cli._parser import FLAGS, parser

__all__ = ["main"]


def _for_the_command(message: object) -> str:
    """A message of the library, with the options in place of the arguments that they set."""

    def option(match: re.Match[str]) -> str:
        return FLAGS[match[1]] + (" " if match[2] and match[3] else "") + (match[3] or "")

    names = "|".join(FLAGS)
    text = re.sub(
        rf"(?<![\w(.'])({names})(?:(=)([^\s,.)])?|(?<=_col)\b|(?<=_value)\b)", option, str(message)
    )
    text = text.replace('ADTTE(unit="months")', "--unit months")
    text = text.replace("--final True", "--final yes")
    return " ".join(text.split())


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command.

    Parameters
    ----------
    arguments : list of str, optional
        By default those of the command line.

    Returns
    -------
    int
        The exit status: 0, or 2 after a mistake in the input.

    Examples
    --------
    >>> main(["example"])
    # A design file for nphstat...
    0
    """
    options = parser().parse_args(arguments)
    from nphstat.cli import _commands

    # A design file's keys are the library's own names.
    reword = _for_the_command if "data" in options else str
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda x, *_: print(
                f"nphstat: warning: {reword(x)}", file=sys.stderr
            )
            getattr(_commands, options.command)(options)
            sys.stdout.flush()
    except BrokenPipeError:  # the reader has seen enough, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, TypeError, ImportError, OSError, MemoryError) as error:
        named = isinstance(error, OSError) and error.filename
        message = f"{error.filename}: {error.strerror}." if named else reword(error)  # type: ignore[union-attr]
        print(f"nphstat: error: {message or 'There is not enough memory.'}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0
