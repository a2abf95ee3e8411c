"""`python -m nanscale`."""

import sys

from nanscale.cli import main

if __name__ == "__main__":
    sys.exit(main())
