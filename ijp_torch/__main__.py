"""`python -m ijp_torch` is `ijp`."""

import sys

from ijp_torch.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
