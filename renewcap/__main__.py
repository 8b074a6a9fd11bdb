"""`python -m renewcap`."""

import sys

from renewcap.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
