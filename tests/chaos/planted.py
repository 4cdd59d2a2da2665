"""`reprise`, with a bug planted in the HSS, to show that a run would find one.

The bug is harmless until an S-CSCF fails: a restore then serves its call and drops the user.
"""

from reprise.cli.main import main
from reprise.ims import assignment
from reprise_contracts.log.registration import Deregistered

if __name__ == "__main__":
    assignment.Restored = lambda scscf, until: Deregistered("expired")
    main()
