"""Moving the adaptive margins after a measurement. c/adaptation.c does the same in C.

Each counted step keeps this inequality, whatever the measurement:

    violations - unkept <= risk * counted + margin / step_size + backlog

The update is that of adaptive conformal inference (Gibbs and Candès, 2021). A long run of violations is a
shock, which says little about the margin that ordinary noise needs. So it raises the margin only while it
lasts, through `burst`. Its violations go into a `backlog`, which later steps make up for by violating less.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ddsmpc.controller.results import Margin
from ddsmpc.core.arrays import Array
from ddsmpc.formulations.margins import LEAST_STD, LONGEST_ORDINARY_RUN, MarginRule
from ddsmpc.formulations.problem import Problem
from ddsmpc.formulations.protocol import Memory
from ddsmpc.formulations.step_inputs import Estimate
from ddsmpc.formulations.straightening import bent_distances

BROKEN = 1e-5  # in a constraint's unit: ten times what a plan may break it by
# These are in steps of the margin, which are standard deviations at first.
LARGEST_MARGIN = 10.0  # which has grown to 110 standard deviations
FREE_MARGIN = 1.0  # the gap between the risk and the aim covers the violations that add this much
LARGEST_BURST = 6.0
LARGEST_BACKLOG = 5.0  # the user is told of more, which would hold the plant off its bound for too long
# Shocks that come before the backlog is cleared will recur, so this share of it may raise the margin.
REPEATED = 0.3


def adapted(rule: MarginRule, last: Estimate, beyond: Array, *, planned: bool) -> Estimate:
    """`beyond` is how far the newest sample is past each bound, or NaN where it was lost.

    `planned` says whether the last step found a plan, and that was applied. If not, a wider margin would
    not have helped.
    """
    step_size, std = rule.step_size, np.maximum(rule.std[-1], LEAST_STD)
    violated = beyond > BROKEN
    # Steps far from a bound do not count, or they would shrink its margin to nothing.
    counts = beyond > -(2 * rule.distances(last)[-1] + std)

    run = step_size * last.burst
    earlier = planned * step_size * np.maximum(last.backlog - last.burst, 0.0)
    longest = np.minimum(rule.ordinary + REPEATED * earlier, LONGEST_ORDINARY_RUN)
    ordinary, lasting = run < longest, planned & (run >= LARGEST_BURST)
    learns = violated & (ordinary | lasting) & (last.margin < LARGEST_MARGIN)
    grows = ordinary | (planned & ~lasting)
    # While no plan is found, scattered violations add up to one shock, and cannot wind the margin up.
    fades = planned | (run > longest + 2 * step_size)
    # Violations that raised the margin past FREE_MARGIN are made up for too, by a backlog below zero.
    raised = np.maximum(last.margin - FREE_MARGIN, 0.0)
    aim = rule.aim / (1 + np.maximum(step_size * last.backlog + raised, 0.0))
    backlog = np.maximum(
        last.backlog + (violated & ~learns) - counts * (rule.risk - aim), -raised / step_size
    )
    unkept = step_size * backlog > LARGEST_BACKLOG
    return replace(
        last,
        margin=np.maximum(
            last.margin + step_size * (learns - counts * aim), -rule.gaussian * rule.std[-1] / std
        ),
        burst=np.where(violated, last.burst + grows, last.burst * (1 - step_size * fades)),
        backlog=backlog - unkept,
        counted=last.counted + counts,
        violations=last.violations + violated,
        unkept=last.unkept + unkept,
    )


def margins(problem: Problem, memory: Memory) -> tuple[Margin, ...]:
    estimate = memory.estimate
    if not len(estimate.margin):
        return ()
    rule = problem.margin_rule
    distances, excess = (
        rule.distances(estimate)[-1] * problem.chance.unit,
        estimate.margin / rule.step_size + estimate.backlog,
    )
    distances = bent_distances(
        problem.curves, problem.stated.half_spaces, memory.inputs.uppers[-1], distances
    )
    columns = rule.risk, estimate.counted.astype(int), estimate.violations.astype(int), distances, excess
    rows = zip(
        problem.chance.names, *(c.tolist() for c in (*columns, estimate.unkept.astype(int))), strict=True
    )
    return tuple(Margin(*row) for row in rows)
