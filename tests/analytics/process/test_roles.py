"""Prey and predator are found from the rates."""

from itertools import permutations

import pytest

import analytics
import ibm
from analytics.process.roles import find_pair, food_web
from tests.support import model, product_form, unlike_the_papers

BREEDS, DIES = {"birth": 1}, {"death": 1}
WEBS = {  # The species, and each link as prey and predator.
    "deaths and births": ({"a": BREEDS | {"death": "b"}, "b": DIES | {"birth": "a"}}, "ab"),
    "fear and hunger": ({"a": {"birth": "1 / (1 + b)"}, "b": BREEDS | {"death": "2 / a"}}, "ab"),
    "a kill that is a birth": ({"a": BREEDS | {"becomes": {"b": "b / (1 + a)"}}, "b": DIES}, "ab"),
    "group defence": ({"a": BREEDS | {"death": "b / (1 + a^2)"}, "b": DIES | {"birth": "a / (1 + a^2)"}}, "ab"),
    "they also compete": ({"a": BREEDS | {"death": "b"}, "b": {"birth": "a / (1 + a)", "death": "a / 99"}}, "ab"),
    "predators that do not breed": ({"a": BREEDS | {"death": "b"}, "b": {}}, "ab"),
    "flight alone": ({"a": {"emigration": "1 + b"}, "b": {"emigration": 1}}, "ab"),
    "pursuit alone": ({"a": {"emigration": 1}, "b": {"emigration": "exp(-a)"}}, "ab"),
    "prey drawn to their predator": (
        {"a": BREEDS | {"death": "b", "emigration": "exp(-b)"}, "b": {"birth": "a", "emigration": "1 + a"}},
        "ab",
    ),
    "a chain": (
        {"a": BREEDS | {"death": "b"}, "b": {"birth": "a", "death": "c"}, "c": {"birth": "b"}, "d": BREEDS, "e": DIES},
        "ab bc",
    ),
    "competitors": ({"a": BREEDS | {"death": "b", "emigration": "1 + b"}, "b": BREEDS | {"death": "a"}}, ""),
    "one shades the other": ({"a": BREEDS | {"death": "b"}, "b": BREEDS | {"death": "b"}}, ""),
    "mutualists": ({"a": DIES | {"birth": "b"}, "b": DIES | {"birth": "a"}}, ""),
    "a commensal": ({"a": BREEDS, "b": DIES | {"birth": "a"}}, ""),
    "mutual avoidance": ({"a": {"emigration": "1 + b"}, "b": {"emigration": "1 + a"}}, ""),
    "SI": ({"a": {"becomes": {"b": "b"}}, "b": DIES}, ""),
    "SIS with births": ({"a": BREEDS | {"becomes": {"b": "b"}}, "b": DIES | {"becomes": {"a": 1}}}, ""),
    "SEIR": (
        {"a": BREEDS | {"becomes": {"b": "c"}}, "b": {"becomes": {"c": 1}}, "c": {"becomes": {"d": 1}}, "d": DIES},
        "",
    ),
    "cannibal stages": ({"a": {"immigration": "b", "death": "b", "becomes": {"b": 1}}, "b": DIES}, ""),
}


@pytest.mark.parametrize("name", WEBS)
def test_the_food_web_in_any_order(name):
    species, links = WEBS[name]
    for order in list(permutations(species))[:: 1 + len(species) ** 2 // 6]:
        rates = model({key: species[key] for key in order}).rates
        assert {order[a] + order[b] for a, b in zip(*food_web(rates).nonzero())} == set(links.split())
        if links:
            assert "".join(rates.names(find_pair(rates))) == "ab"


def test_names_and_the_chosen_order_give_no_roles():
    misnamed = {"prey": {"initial": 3, "emigration": "1 + exp(-predator)"}, "predator": {"initial": 3, "emigration": 1}}
    for pair in None, ["prey", "predator"], ["predator", "prey"]:
        assert analytics.theory(model(misnamed), pair=pair)["roles"] == {"prey": "predator", "predator": "prey"}


def test_roles_with_rates_that_differ_by_patch():
    patchy = unlike_the_papers("predator_first", parameters={"a": [0, 0.2] * 100})
    rates = patchy.set({"species.hare.death": "a * lynx", "species.lynx.birth": "a * hare"}).rates
    assert rates.names(find_pair(rates)) == ("hare", "lynx")


def test_without_a_web_the_pair_is_the_two_that_affect_each_other_most():
    species = {"a": BREEDS | {"death": "b / 9"}, "b": BREEDS | {"death": "a / 9 + c"}, "c": BREEDS | {"death": "b"}}
    for order in permutations(species):
        rates = model({key: species[key] for key in order}).rates
        assert set(rates.names(find_pair(rates))) == {"b", "c"}


def test_theory_names_no_winner_without_roles():
    found = analytics.theory(product_form())
    assert (found["roles"], found["winner"], found["association"]) == (None, None, "apart")
    assert "Winner" not in str(found)
    assert "Holling" not in str(found)


def test_theory_says_when_births_and_deaths_are_not_slow():
    assert "even in sign" in " ".join(analytics.theory(unlike_the_papers("predator_first"))["notes"])
    assert not analytics.theory(ibm.load("movement"))["notes"]


def test_theory_of_one_species():
    found = analytics.theory(model({"x": {"initial": 4, "emigration": "1 / (1 + x)"}}))
    assert found["variances"]["exact"]["x"] == pytest.approx(4 + 4**2 / 2)  # Negative binomial, with k = 2.
    assert "var/mean" in str(found)
