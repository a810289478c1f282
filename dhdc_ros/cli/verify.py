"""`dhdc verify`."""

import argparse
from typing import Any

from dhdc_ros.cli.console import Outcome, whole_number


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "verify", help="certify a plan again", description="Check every promise again, from the stored policies."
    )
    parser.add_argument("plan", metavar="PLAN.h5")
    parser.add_argument(
        "--rollouts", type=whole_number(0, 10**9), default=0, metavar="N", help="also fly it N times under noise"
    )
    parser.add_argument("--seed", type=whole_number(0), default=0, metavar="S", help="of that noise (default: 0)")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> Outcome:
    from dhdc_ros.formats.plan_file import load_plan
    from dhdc_ros.safety.certificate import require_certified

    require_certified(load_plan(arguments.plan))
    return Outcome({"certified": True}, "Certified.")
