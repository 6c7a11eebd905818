import sys

from mfbo_cli.cli import main

if __name__ == "__main__":
    sys.exit(main())
