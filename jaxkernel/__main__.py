"""`python -m jaxkernel`."""

import sys

from jaxkernel._cli.main import main

sys.exit(main())
