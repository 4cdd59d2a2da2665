"""The P-CSCF: who is on this flow, and what may a phone say and hear."""
