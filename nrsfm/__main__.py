"""The `nrsfm` program, and `python -m nrsfm`."""

import gc
import sys


def main() -> None:
    """Loading the commands takes a moment, in which Ctrl-C must end the program as quietly."""
    try:
        import signal

        signal.signal(signal.SIGTERM, signal.default_int_handler)
        from nrsfm import cli

        cli.main()
    except KeyboardInterrupt:
        print("Error: interrupted", file=sys.stderr)
        sys.exit(1)
    finally:
        # Otherwise Python searches all that was imported for garbage as it leaves: 60 ms.
        gc.freeze()


if __name__ == "__main__":
    main()
