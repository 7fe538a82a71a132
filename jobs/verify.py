"""For spark-submit: check the lake. Takes the options of `pmuclean verify`."""

import sys

from pmuclean.cli import main

if __name__ == "__main__":
    sys.exit(main(["verify", *sys.argv[1:]]))
