"""What tables and plots call the designs and methods. Stored results and commands keep the identifiers."""

import re

_WORDS = {
    "iitr": "IITR",
    "r_lasso": "lasso R-learner",
    "r_lasso_pruned": "pruned R-learner",
    "r_boosting": "boosted R-learner",
    "dr_policy_tree": "policy tree",
    "outcome_weighted": "outcome-weighted SVM",
    "q_lasso": "lasso Q-learner",
    "oracle": "best rule",
    "dc": "d.c.",
    "wsvm": "WSVM",
    "aipw": "AIPW",
    "ipw": "IPW",
    "or": "outcome regression",
    **{f"nie_wager_{letter}": f"Nie and Wager {letter.upper()}" for letter in "abcd"},
}


def in_words(name: str) -> str:
    return re.sub(r"\w+", lambda word: _WORDS.get(word[0], word[0].replace("_", " ")), name)
