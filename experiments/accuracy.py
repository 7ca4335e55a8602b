"""The default IITR against its peers on every design without censoring."""

from dataclasses import replace

import pandas as pd

from experiments import peers
from experiments.designs import DESIGNS
from experiments.harness import Experiment, script, tables
from experiments.methods import METHODS, PEERS, REFERENCES, peer
from iitr_cvx import datasets

SEED = 1  # no default was tuned on this seed's replications


def main(argv: list[str] | None = None) -> None:
    designs = {name: DESIGNS[name] for name in datasets.DESIGNS if name != "censored"}
    methods = {"iitr": METHODS["iitr"]} | PEERS | REFERENCES
    parser = script.parser(__doc__, 100, "experiments/results")
    for name, choices in (("designs", designs), ("methods", methods)):
        purpose = "run only these, and keep the other rows of the tables"
        parser.add_argument(f"--{name}", nargs="+", choices=choices, metavar="NAME", help=purpose)
    arguments = parser.parse_args(argv)
    experiment = Experiment(
        {name: designs[name] for name in arguments.designs or designs},
        {name: methods[name] for name in arguments.methods or methods},
        arguments.replications,
        SEED,
        arguments.rows,
    )
    if arguments.designs or arguments.methods:
        tables.update(script.run_named(experiment, "accuracy", arguments), arguments.out, "accuracy")
        return
    # A larger forest, on fewer replications, shows what the default number of trees costs that peer.
    larger = replace(
        experiment,
        designs={name: designs[name] for name in ("paper", "skewed", "weak")},
        methods={"causal_forest_500": peer(peers.causal_forest, trees=500)},
        replications=min(10, arguments.replications),
    )
    results = pd.concat([script.run_named(each, "accuracy", arguments) for each in (experiment, larger)])
    tables.save(results.reset_index(drop=True), arguments.out, "accuracy")


if __name__ == "__main__":
    main()
