"""Every sample in the README and the docs runs, against a sandbox.

A page's blocks run in order, in one folder. A block with a title is a file for the later ones.
Of a shell block, the lines that start with `omie` run, and `# exit N` states another exit code.
"""

import os
import re
import shlex
import subprocess
import sys
import sysconfig
from dataclasses import fields
from pathlib import Path

import pytest

from omie_client import Settings
from omie_client.sandbox import Sandbox

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r'^```(\w*)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)")


def text_of(page):
    return page.read_text(encoding="utf-8")


def commands(language, body):
    if language == "python":
        yield [sys.executable, "-c", body], 0
    elif language == "sh":
        for line in body.replace("\\\n", " ").splitlines():
            if line.startswith("omie "):
                stated = re.search(r"# exit (\d)", line)
                words = shlex.split(line, comments=True)[1:]
                yield [sys.executable, "-m", "omie_client", *words], int(stated[1]) if stated else 0


def has_samples(page):
    return any(any(commands(language, body)) for language, _, body in BLOCK.findall(text_of(page)))


@pytest.mark.parametrize("page", list(filter(has_samples, PAGES)), ids=lambda page: page.name)
def test_samples_run_without_an_infringement(page, tmp_path):
    (folder := tmp_path / "work").mkdir()
    path = os.pathsep.join((sysconfig.get_path("scripts"), os.environ["PATH"]))
    for language, title, body in BLOCK.findall(text_of(page)):
        if title:
            (folder / title).write_text(body, encoding="utf-8")
            if not title.startswith("test_"):
                continue
        runs = [([sys.executable, "-m", "pytest", title], 0)] if title else commands(language, body)
        if not (runs := list(runs)):
            continue
        with Sandbox() as sandbox:
            env = {**os.environ, **sandbox.env(), "PATH": path}
            del env["OMIE_CONFIG"]
            for command, expected in runs:
                done = subprocess.run(
                    command, cwd=folder, env=env, capture_output=True, encoding="utf-8", check=False
                )
                assert done.returncode == expected, f"{body}\n{done.stdout}\n{done.stderr}"
        assert sandbox.referee.infringements == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in LINK.findall(BLOCK.sub("", text_of(page))):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.+)$", text_of(target), re.MULTILINE)
            slugs = [re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs, f"{name}#{anchor}"


def test_every_test_that_the_docs_cite_exists():
    cited = set(re.findall(r"`(test_\w+)`", "".join(map(text_of, PAGES))))
    source = "".join(map(text_of, ROOT.glob("tests/**/test_*.py")))
    assert cited
    assert cited - set(re.findall(r"def (test_\w+)", source)) == set()


def test_every_setting_is_in_the_manual():
    manual = "".join(map(text_of, PAGES)).lower()
    assert [field.name for field in fields(Settings) if field.name not in manual] == []
