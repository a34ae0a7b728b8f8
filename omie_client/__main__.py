"""`python -m omie_client` is the `omie` command."""

import sys

from omie_client.cli.main import main

sys.exit(main())
