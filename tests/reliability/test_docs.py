"""The pages on reliability say what the code does."""

import ast
import json
import re

from bridge.store import Store
from tests.support.requirements import ROOT


def test_the_quoted_sentences_are_the_logs():
    trees = [ast.parse(path.read_text("utf-8")) for path in (ROOT / "bridge").rglob("*.py")]
    constants = [node.value for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant)]
    source = "\n".join(value for value in constants if isinstance(value, str))
    quotes = re.findall(r"^\| `(.+?)` \|", (ROOT / "docs/troubleshooting.md").read_text("utf-8"), re.M)
    assert len(quotes) > 20
    assert [part for quote in quotes for part in quote.split("…") if part.strip() not in source] == []


def test_the_example_state_file_opens(tmp_path):
    example = re.search(
        r'```json\n(\{"version".*?)```', (ROOT / "docs/reliability.md").read_text("utf-8"), re.S
    )[1]
    (tmp_path / "state.json").write_text(example)
    store = Store(tmp_path)
    assert json.loads(json.dumps(store.open())) == json.loads(example)
    store.close()
