import sys

from jaxdsge.cli import main

sys.exit(main())
