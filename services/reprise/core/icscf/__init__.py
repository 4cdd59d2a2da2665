"""The I-CSCF: which S-CSCF serves this user, and is it alive."""
