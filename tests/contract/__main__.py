"""`make contracts`: write the AsyncAPI document anew, and record what is new in the contracts."""

from tests.contract import asyncapi, samples
from tests.release import surface
from tests.support import proxy_table

asyncapi.PATH.write_text(asyncapi.text(), encoding="utf-8")
print("wrote contracts/asyncapi.yaml")
for name in samples.add_missing():
    print(f"added contracts/golden/{name}")
print(f"added {surface.add_new()} facts to tests/release/surface.txt")
proxy_table.redraw()
