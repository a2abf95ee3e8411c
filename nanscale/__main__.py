"""`python -m nanscale`."""

import sys

from nanscale.cli import program

if __name__ == "__main__":
    sys.exit(program())
