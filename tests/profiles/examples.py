"""The examples in docs/profiles.md, and the meter of its tutorial."""

import re

from tests.support.line import FakeMeter
from tests.support.requirements import ROOT

PAGE = (ROOT / "docs" / "profiles.md").read_text("utf-8")
TUTORIAL, SETTINGS, *EXAMPLES = re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL)


class AcmeMeter(FakeMeter):
    """Its bytes are written from the page of the manual."""

    def __init__(self, model="acme_em1"):
        self.model, self.address, self.max_read = model, 1, 40
        self.dead, self.refusal, self.on_write, self.words = False, 2, None, {}
        self.put(4, 0, bytes.fromhex("0900 1538 0000 0000 3FA0 00D7"))
        self.put(4, 100, bytes.fromhex("D687 0012 0059 0000"))
        self.put(3, 0, bytes.fromhex("0E01 0001"))
