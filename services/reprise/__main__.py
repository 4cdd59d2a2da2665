"""`python -m reprise` is the `reprise` command."""

from reprise.cli.main import main

main()
