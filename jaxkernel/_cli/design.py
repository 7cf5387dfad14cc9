"""`jaxkernel design`: find and certify the best kernel for one plant."""

import argparse
import dataclasses

from jaxkernel._cli.common import fields_of, given_values, print_json
from jaxkernel._design.solve import solve
from jaxkernel._design.status import Status
from jaxkernel._stability.certificate import certify
from jaxkernel._study.options import problem_from


def run(arguments: argparse.Namespace) -> int:
    problem = problem_from(given_values(arguments))
    if arguments.out:
        arguments.out.mkdir(parents=True, exist_ok=True)
    design = solve(problem)
    certificate = None if design.status is Status.INVALID else certify(problem.plant, design.kernel)
    if arguments.json:
        proof = certificate and dataclasses.asdict(certificate)
        print_json(fields_of(design) | {"certificate": proof})
    else:
        print(problem, design, certificate or "", sep="\n\n")
    if arguments.out and design.status is not Status.INVALID:
        from jaxkernel.plot._files import save_design_figures

        design.save(arguments.out / "design.json")
        save_design_figures(design, arguments.out)
        if not arguments.json:
            print(f"\nWrote design.json and figures to {arguments.out}")
    return 0 if design.success else 1
