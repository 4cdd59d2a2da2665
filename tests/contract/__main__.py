"""`make contracts`: write the AsyncAPI document anew, and add the samples that are missing."""

from tests.contract import asyncapi, samples

asyncapi.PATH.write_text(asyncapi.text(), encoding="utf-8")
print("wrote contracts/asyncapi.yaml")
for name in samples.add_missing():
    print(f"added contracts/golden/{name}")
