"""Restating in calendar time a problem whose times count down to its maturity."""

import dataclasses

from creditpde.problems.boundaries import Boundary, Natural
from creditpde.problems.coefficients import Field
from creditpde.problems.problem import Problem


def in_calendar_time(problem: Problem, maturity: float) -> Problem:
    if not problem.countdown:
        return problem

    def flipped(field: Field) -> Field:
        return (
            Field.of(lambda states, t: field.unchecked(states, maturity - t), field.spatial, True)
            if field.timed
            else field
        )

    def end(given: Boundary | None, data: Field) -> Boundary | None:
        return given if given is None or isinstance(given, Natural) else dataclasses.replace(given, value=flipped(data))

    terms = problem.terms
    states = [
        dataclasses.replace(
            axis.state,
            drift=flipped(axis.drift),
            diffusion=flipped(axis.diffusion),
            lower=end(axis.ends[0], axis.data[0]),
            upper=end(axis.ends[1], axis.data[1]),
        )
        for axis in terms.axes
    ]
    return dataclasses.replace(
        problem,
        state=states,
        payoff=flipped(terms.payoff),
        discount=flipped(terms.discount),
        source=flipped(terms.source),
        jumps=problem.jumps and dataclasses.replace(problem.jumps, intensity=flipped(terms.intensity)),
        floor=terms.floor and flipped(terms.floor),
        cap=terms.cap and flipped(terms.cap),
        dates=[maturity - date for date in problem.dates],
        events=[
            dataclasses.replace(event, time=maturity - event.time) for event in problem.events if event.time < maturity
        ],
        countdown=False,
    )
