"""`python -m tppquant` is the `tppquant` command."""

import sys

from tppquant.cli import main

if __name__ == "__main__":
    sys.exit(main())
