"""For spark-submit: compact and vacuum the lake. Takes the options of `pmuclean maintain`."""

import sys

from pmuclean.cli import main

if __name__ == "__main__":
    sys.exit(main(["maintain", *sys.argv[1:]]))
