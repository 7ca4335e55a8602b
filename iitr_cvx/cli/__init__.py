"""The ``iitr`` command. Nothing heavy is imported until the arguments have been parsed."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from iitr_cvx.cli.parser import build_parser, with_values_joined
from iitr_cvx.errors import DataWarning, InputError, SolverError

__all__ = ["main"]


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(with_values_joined(sys.argv[1:] if argv is None else argv))
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a legacy console must not cost the user a long run
    try:
        from iitr_cvx.cli import commands

        with warnings.catch_warnings():
            warnings.simplefilter("default", DataWarning)
            warnings.showwarning = _show_warning
            status = getattr(commands, arguments.command)(arguments) or 0
        sys.stdout.flush()
        return status
    except (InputError, SolverError) as error:
        print(f"iitr: error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        print("iitr: error: There is not enough free memory. Sample the rows, or drop columns.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("iitr: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # as in `iitr predict ... | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
