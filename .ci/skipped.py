"""Fail if a test was skipped in every environment. The arguments are pytest's JUnit reports."""

import sys
from xml.etree import ElementTree

ran, skipped = set(), {}
for report in sys.argv[1:]:
    for case in ElementTree.parse(report).iter("testcase"):
        name, skip = f"{case.get('classname')}::{case.get('name')}", case.find("skipped")
        if skip is None:
            ran.add(name)
        else:
            skipped[name] = skip.get("message")

if never := sorted(skipped.keys() - ran):
    sys.exit("\n".join(["These tests ran nowhere:", *(f"  {name}: {skipped[name]}" for name in never)]))
print(f"Each of {len(ran):,} tests ran at least once.")
