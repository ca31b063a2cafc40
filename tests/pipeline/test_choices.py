import math

from hsijax.recipes.choices import candidates, choose
from hsijax.recipes.recipe import load_recipe


def test_candidates_are_the_product_of_nested_choices():
    node = {
        "a": {"choose": [1, 2]},
        "b": {"choose": [{"kind": "x", "c": {"choose": [3, 4]}}, {"kind": "y"}]},
    }
    found = candidates(node)
    assert len(found) == 6
    assert found[1].value == {"a": 1, "b": {"kind": "x", "c": 4}}
    assert found[1].picks == {"a": 1, "b": "x", "b.c": 4}


def test_the_crf_grid_is_the_papers_ten_by_ten_and_then_ten_by_ten_within_a_decade():
    rounds = []

    def judge(asked):
        rounds.append([value for _, value in asked])
        return [
            [abs(math.log(v["weight"] / 5)) + abs(math.log(v["sigma"] / 0.7))] for _, v in asked
        ]

    ((best, *_),) = choose([load_recipe("ss-mlp-crf").tree["smoother"]], judge)
    coarse, fine = ({value["weight"] for value in values} for values in rounds)
    assert [len(values) for values in rounds] == [100, 100]
    assert (min(coarse), max(coarse), min(fine), max(fine)) == (1e-3, 1e3, 1, 100)
    assert 4 < best.value["weight"] < 6
    assert 0.55 < best.value["sigma"] < 0.9


def test_searches_side_by_side_each_find_their_own_best():
    node = {"between": [1, 1000], "steps": 4, "refine": 5}
    rankings = choose([node, node], lambda asked: [[abs(v - (3, 300)[k])] for k, v in asked])
    assert [round(ranking[0].value) for ranking in rankings] == [3, 316]


def test_within_the_margin_the_weaker_candidate_wins():
    def winner(margin):
        verdicts = [(0.20, 9), (0.21, 1), (0.5, 0)]
        return choose([{"choose": [0, 1, 2]}], lambda asked: verdicts, margins=[margin])[0][0].value

    assert (winner(0.0), winner(0.1)) == (0, 1)
