import sys

from ._cli.main import launch

sys.exit(launch())
