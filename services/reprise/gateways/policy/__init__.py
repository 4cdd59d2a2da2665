"""Policy control: the P-CSCF's side of Rx and N5. See docs/policy.md."""
