"""The same as `renewcap sweep`. Try --help."""

import sys

from renewcap.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["sweep", *sys.argv[1:]]))
