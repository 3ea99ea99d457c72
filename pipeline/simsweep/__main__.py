"""`python -m simsweep`."""

from simsweep.cli import main

main()
