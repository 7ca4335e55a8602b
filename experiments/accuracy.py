"""The default IITR against its peers on every design without censoring."""

from experiments import selected
from experiments.designs import DESIGNS
from experiments.harness import Experiment, script
from experiments.methods import METHODS, PEERS, REFERENCES
from iitr_cvx import datasets

SEED = 1  # no default was tuned on this seed's replications


def main(argv: list[str] | None = None) -> None:
    arguments = selected.with_selection(script.parser(__doc__, 100, "experiments/results")).parse_args(argv)
    designs = {name: DESIGNS[name] for name in datasets.DESIGNS if name != "censored"}
    methods = {"iitr": METHODS["iitr"]} | PEERS | REFERENCES
    experiment = Experiment(designs, methods, arguments.replications, SEED, arguments.rows)
    selected.run_and_save([experiment], "accuracy", arguments)


if __name__ == "__main__":
    main()
