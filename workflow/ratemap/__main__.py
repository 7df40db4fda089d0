"""Makes `python -m ratemap` run the `ratemap` command."""

import sys

from ratemap.cli.main import main

sys.exit(main())
