"""The entry point of `plmc` and of `python -m reproduce`."""

import sys


def main() -> int:
    # Importing the libraries takes seconds, and longest just after installing.
    waiting = "loading ..." if sys.stderr is not None and sys.stderr.isatty() else ""
    print(waiting, end="", file=sys.stderr, flush=True)
    try:
        from reproduce.cli import parser
    except KeyboardInterrupt:
        return 130
    finally:
        print(waiting and f"\r{' ' * len(waiting)}\r", end="", file=sys.stderr, flush=True)
    return parser.main()


if __name__ == "__main__":
    sys.exit(main())
