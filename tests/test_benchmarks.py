"""The benchmarks check that both sides agree, so a small run of them is a test."""

from benchmarks import paper, peers
from benchmarks.measuring import figure


def test_the_papers_settings_agree_with_plain_numpy():
    assert len(list(paper.measure(evaluations=3))) == 18


def test_a_missing_peer_is_said_to_be_missing():
    assert "not installed" in peers.beside_r("title", "noSuchPackage", peers.lsd, None)[2]


def test_figures():
    assert list(map(figure, (0.0123, 1.94, 9.99, 67.4, 9243))) == ["0.012", "1.9", "10", "67", "9,240"]
