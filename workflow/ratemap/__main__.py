"""`python -m ratemap` is the `ratemap` command."""

import sys

from ratemap.cli.main import main

sys.exit(main())
