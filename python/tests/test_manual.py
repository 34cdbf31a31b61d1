import re
from pathlib import Path
from types import FunctionType

import pytest

import dikin
import dikin.cvxpy
import dikin.omx
import dikin.sklearn

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/python.md",
        "docs/rules.md",
        "docs/transport.md",
        "docs/sweeps.md",
        "docs/constraints.md",
        "docs/cvxpy.md",
        "docs/derivatives.md",
    ],
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert blocks
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks), {})


GALLERY = dict(re.findall(r"\n## (.*?)\n.*?```python\n(.*?)```", (ROOT / "docs/gallery.md").read_text(), re.DOTALL))


@pytest.mark.parametrize("title", GALLERY)
def test_each_program_of_the_gallery_stands_alone_and_draws_its_picture(title, tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.chdir(tmp_path)
    exec(GALLERY[title], {})
    (picture,) = tmp_path.iterdir()
    assert (ROOT / "docs/gallery" / picture.name).exists()


def public_items():
    for module in (dikin, dikin.cvxpy, dikin.omx, dikin.sklearn):
        for name in getattr(module, "__all__", ("read", "write")):
            item = getattr(module, name)
            if callable(item):
                yield name, item
                members = vars(item) if isinstance(item, type) else {}
                for key, member in members.items():
                    if not key.startswith("_") and isinstance(member, property | staticmethod | FunctionType):
                        yield f"{name}.{key}", getattr(item, key)


def test_every_public_item_has_a_docstring():
    items = dict(public_items())
    assert "Domain.simplex" in items
    assert [name for name, item in items.items() if not item.__doc__] == []
