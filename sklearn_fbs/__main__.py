"""Run the command line with ``python -m sklearn_fbs``."""

import sys

from ._cli import main

if __name__ == "__main__":
    sys.exit(main())
