"""A chapter's headline checks can fail: a wrong coefficient that is typed into it fails the claim that rests on it."""

import multiprocessing
import sys
import tomllib
from concurrent.futures import ProcessPoolExecutor

import planting
import pytest
from pages import KEYS, ROOT, chapter, sources

#: For each paper, wrong coefficients to type into the formula behind each headline number.
MISTAKES = {
    path.stem: tomllib.loads(path.read_text(encoding="utf-8"))["mistake"]
    for path in sorted((ROOT / "tests" / "mistakes").glob("*.toml"))
}


def test_every_chapter_has_mistakes_to_catch():
    assert {key for key, mistakes in MISTAKES.items() if mistakes} == set(KEYS)


@pytest.mark.parametrize("key", MISTAKES)
def test_each_mistake_has_one_place(key):
    code = "".join(sources(chapter(key)))
    assert {m["number"]: code.count(m["right"]) for m in MISTAKES[key]} == {m["number"]: 1 for m in MISTAKES[key]}


@pytest.mark.tooling
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")
@pytest.mark.parametrize("key", MISTAKES)
def test_a_wrong_coefficient_fails_its_claim(key):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        failures = pool.submit(planting.failures, chapter(key), sources(chapter(key)), MISTAKES[key]).result()
    for mistake in MISTAKES[key]:
        assert f"raised ClaimError: {mistake['fails']}" in failures[mistake["number"]], mistake["number"]
