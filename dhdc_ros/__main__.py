"""`python -m dhdc_ros` is `dhdc`."""

import sys

from dhdc_ros.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
