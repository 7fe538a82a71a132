"""For spark-submit: follow a topic of Kafka. Takes the options of `pmuclean stream`."""

import sys

from pmuclean.cli import main

if __name__ == "__main__":
    sys.exit(main(["stream", *sys.argv[1:]]))
