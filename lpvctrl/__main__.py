"""``python -m lpvctrl``, which is the same program as ``lpvctrl``."""

import sys

from lpvctrl.command.main import main

if __name__ == "__main__":
    sys.exit(main())
