"""The S-CSCF: registrar and router for the users assigned to it."""
