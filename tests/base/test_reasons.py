import copy
import json
import pickle

from epicore.base.reasons import LimitReached, asks_to_raise, without_advice


def test_a_limit_is_plain_text_to_a_user_and_keeps_its_parts_in_a_copy():
    text = "too slow; raise budget, or try less"
    reason = LimitReached("too slow", "budget", "try less")
    assert (reason, repr(reason), json.dumps(reason)) == (text, repr(text), json.dumps(text))
    for each in (reason, copy.deepcopy(reason), pickle.loads(pickle.dumps(reason))):
        assert each == text and without_advice(each) == "too slow"
        assert asks_to_raise(each, "budget") and not asks_to_raise(each, "samples")


def test_other_text_is_never_taken_for_a_limit():
    text = "the parameter 'a; raise budget' is undefined"
    assert without_advice(text) == text and not asks_to_raise(text, "budget")
