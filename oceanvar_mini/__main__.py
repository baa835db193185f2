import sys

from oceanvar_mini.cli import main

if __name__ == "__main__":
    sys.exit(main())
