"""The manual's examples run, its links lead somewhere, and its reference is whole."""

import re
import shlex
from pathlib import Path

import pytest

import iitr_cvx
from iitr_cvx.cli import main
from iitr_cvx.cli.parser import build_parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "paper_repro/README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"```(python|sh|text)\n(.*?)```", re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore::iitr_cvx.DataWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if "```python" in text_of(page)], ids=lambda page: page.name)
def test_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace, printed = {}, ""
    for language, block in BLOCK.findall(text_of(page)):
        if language == "text":
            assert " ".join(block.split()) in " ".join(printed.split())
            continue
        if language == "python":
            exec(block, namespace)
        for line in block.replace("\\\n", " ").splitlines():
            if language == "sh" and line.startswith("iitr "):
                assert main(shlex.split(line, comments=True)[1:]) == 0
        printed = capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", text_of(page))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_names_every_argument_and_flag():
    api, cli = text_of(ROOT / "docs/api.md"), text_of(ROOT / "docs/command-line.md")
    assert [name for name in [*iitr_cvx.IITR().get_params(), *iitr_cvx.__all__] if f"`{name}" not in api] == []
    commands = build_parser()._subparsers._group_actions[0].choices.values()
    flags = {action.option_strings[-1] for command in commands for action in command._actions if action.option_strings}
    assert [flag for flag in flags if f"`{flag}" not in cli] == []
