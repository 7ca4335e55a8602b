"""The default IITR against its peers on every design without censoring."""

from dataclasses import replace

from experiments import peers, selected
from experiments.designs import DESIGNS
from experiments.harness import Experiment, script
from experiments.methods import METHODS, PEERS, REFERENCES, peer
from iitr_cvx import datasets

SEED = 1  # no default was tuned on this seed's replications


def main(argv: list[str] | None = None) -> None:
    arguments = selected.with_selection(script.parser(__doc__, 100, "experiments/results")).parse_args(argv)
    designs = {name: DESIGNS[name] for name in datasets.DESIGNS if name != "censored"}
    methods = {"iitr": METHODS["iitr"]} | PEERS | REFERENCES
    experiment = Experiment(designs, methods, arguments.replications, SEED, arguments.rows)
    # A larger forest, on fewer replications, shows what the default number of trees costs that peer.
    larger = replace(
        experiment,
        designs={name: designs[name] for name in ("paper", "skewed", "weak")},
        methods={"causal_forest_500": peer(peers.causal_forest, trees=500)},
        replications=min(10, arguments.replications),
    )
    selected.run_and_save([experiment, larger], "accuracy", arguments)


if __name__ == "__main__":
    main()
