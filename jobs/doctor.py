"""For spark-submit: check the cluster and the lake. Takes the options of `pmuclean doctor`."""

import sys

from pmuclean.cli import main

if __name__ == "__main__":
    sys.exit(main(["doctor", *sys.argv[1:]]))
