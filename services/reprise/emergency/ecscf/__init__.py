"""The E-CSCF: it takes an emergency call to a PSAP, and keeps the record of it."""
