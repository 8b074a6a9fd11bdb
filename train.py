"""The same as `renewcap train`. Try --help."""

import sys

from renewcap.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
