import re
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import bayesimg as bi
import freq
from bayesimg.design.formulas import TRANSFORMS

ROOT = Path(__file__).resolve().parents[1]
PAGES = {
    page.name: page.read_text("utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
}


@pytest.mark.parametrize("name", sorted(name for name in PAGES if "```python" in PAGES[name]))
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape")
        exec("\n".join(re.findall(r"```python\n(.*?)```", PAGES[name], re.DOTALL)), {})
    plt.close("all")


def test_every_transform_is_documented():
    assert [t for t in TRANSFORMS if f"`{t.split('.')[-1]}" not in PAGES["regression.md"]] == []


def test_every_public_name_is_documented():
    assert [name for name in bi.__all__ if f"`{name}`" not in PAGES["interface.md"]] == []
    assert [name for name in freq.__all__ if f"`{name}`" not in PAGES["freq.md"]] == []


@pytest.mark.parametrize("name", sorted(PAGES))
def test_links_lead_somewhere(name):
    folder = ROOT if name == "README.md" else ROOT / "docs"
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[name]):
        target = folder / (path or name)
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
