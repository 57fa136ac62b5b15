import sys

from wearline.cli import main

sys.exit(main())
