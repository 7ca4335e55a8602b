"""Run any designs × methods × replications. A stopped run resumes when the command is given again."""

from experiments.designs import DESIGNS
from experiments.harness import Experiment, script, tables
from experiments.methods import METHODS


def main(argv: list[str] | None = None) -> None:
    parser = script.parser(__doc__, replications=20, out="runs")
    parser.prog = "python -m experiments"
    for name, choices, default in (("designs", DESIGNS, ["paper"]), ("methods", METHODS, ["iitr", "q_lasso"])):
        parser.add_argument(
            f"--{name}", nargs="+", choices=choices, default=default, metavar="NAME", help=", ".join(choices)
        )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--name", default="experiment", help="of the output files (default: %(default)s)")
    arguments = parser.parse_args(argv)
    designs = {name: DESIGNS[name] for name in arguments.designs}
    methods = {name: METHODS[name] for name in arguments.methods}
    experiment = Experiment(designs, methods, arguments.replications, arguments.seed, arguments.rows)
    summary = tables.save(script.run_named(experiment, arguments.name, arguments), arguments.out, arguments.name)
    print(tables.readable(summary).to_string(index=False))


if __name__ == "__main__":
    main()
