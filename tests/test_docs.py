import re
import shutil
import subprocess

import pytest

from bridge.cli.models import describe_keys
from bridge.settings import load_settings
from bridge.settings.schema import every_setting
from devices.catalogue import find_profile, model_names
from script.generate_docs import ROOT, keys_table, pages, regenerate


@pytest.mark.parametrize("page", pages(), ids=lambda page: str(page.relative_to(ROOT)))
def test_generated_tables_are_current(page):
    text = page.read_text("utf-8")
    assert regenerate(text) == text, "run script/docs"


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text("utf-8"))


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"(?m)^#+ (.+)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """Each as (file, anchor), but for those that leave the repository."""
    targets = re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose(page))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in targets]


def dead_links(page):
    return [
        (to, anchor)
        for to, anchor in links(page)
        if not to.exists() or (anchor and anchor not in anchors(to))
    ]


def test_no_link_is_dead():
    assert {page.name: dead for page in (*pages(), ROOT / "DOCS.md") if (dead := dead_links(page))} == {}


def test_a_dead_link_is_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("## An `old` one's\n```\n# code\n```\n[a](#an-old-ones) [b](page.md#code) [c](gone.md)")
    assert [(to.name, anchor) for to, anchor in dead_links(page)] == [("page.md", "code"), ("gone.md", "")]


def test_the_readme_leads_to_every_page():
    readme, *others = pages()
    assert set(others) - {to for to, _ in links(readme)} == set()


def test_only_the_region_is_rewritten():
    fresh = regenerate("before\n<!-- generated: groups -->\nstale\n<!-- end generated -->\nafter\n")
    assert fresh.startswith("before\n") and fresh.endswith("<!-- end generated -->\nafter\n")
    assert "stale" not in fresh and "| `live` | 5 | yes |" in fresh


@pytest.mark.parametrize(
    "text",
    [
        "<!-- generated: nothing -->\n<!-- end generated -->\n",
        "<!-- generated: groups -->\nprose\n<!-- generated: models -->\n<!-- end generated -->\n",
    ],
)
def test_a_broken_region_is_refused(text):
    with pytest.raises(ValueError):
        regenerate(text)


def test_every_setting_is_described():
    assert [key for key, field in every_setting("main").items() if not field.description] == []


def test_the_example_settings_load(tmp_path):
    example = re.search(r"```yaml\n(.*?)```", (ROOT / "docs/settings.md").read_text("utf-8"), re.S)[1]
    (tmp_path / "example.yaml").write_text(example)
    settings = load_settings(str(tmp_path / "example.yaml"), environ={})
    assert settings.meters["heat_pump"].intervals["live"] == 2


@pytest.mark.skipif(not shutil.which("bash"), reason="bash expands the patterns")
@pytest.mark.parametrize("model", model_names())
def test_a_keys_table_stands_for_exactly_the_models_keys(model):
    patterns = re.findall(r"`([\w{},.]+)`", keys_table(model).partition("|---")[2])
    shell = subprocess.run(["bash", "-c", f"echo {' '.join(patterns)}"], capture_output=True, text=True)
    assert sorted(shell.stdout.split()) == sorted(item["key"] for item in describe_keys(find_profile(model)))
