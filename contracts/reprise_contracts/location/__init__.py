"""Where a caller is: shapes, civic addresses and cells, and how SIP, PIDF-LO and HELD carry them.

`pidf`, `held` and `conveyed` load lxml. The other modules are light.
"""
