"""The methods that experiments can name. To add one, write a function and mark it with ``@method``."""

from collections.abc import Callable
from functools import partial
from typing import Any

from experiments import peers
from experiments.harness import Measures, Method


def peer(function: Callable[..., Measures], **settings: Any) -> Method:
    return Method(partial(function, **settings), depends_on=("experiments.peers", "iitr_cvx.scores.learners"))


PEERS = {
    "causal_forest": peer(peers.causal_forest),
    "r_lasso": peer(peers.r_lasso),
    "r_boosting": peer(peers.r_boosting),
    "dr_policy_tree": peer(peers.dr_policy_tree),
    "outcome_weighted": peer(peers.outcome_weighted),
    "q_lasso": peer(peers.q_lasso),
}
REFERENCES = {"treat_all": peer(peers.treat_all), "treat_none": peer(peers.treat_none), "oracle": peer(peers.oracle)}
