"""One clock for the game's events and for Mesa, whose idea of time changed in its release 3.5.

Before then Mesa counts steps, and files collected data under that count. Since then it keeps a
`time` and a list of scheduled events, and would call `step` from that list. Here `step` advances
the model on both, and scheduled events fire in between the game's own, each at its exact time.
"""

from __future__ import annotations

import math
from fractions import Fraction
from numbers import Real
from typing import Any

import mesa
import numpy as np

from meanfield.errors import InputError, quoted

_MESA_SCHEDULES = hasattr(mesa.Model, "schedule_event")
_ROUNDING = 1e-9  # of a step


class ContinuousModel(mesa.Model):
    """A Mesa model in continuous time, from 0 to a horizon.

    Attributes
    ----------
    now
        The time that the model has reached. Mesa's `time` is the same.
    due
        When the next scheduled event is. `play` must not go past it.
    """

    def __init__(self, horizon: float, step_length: float, rng: np.random.Generator) -> None:
        super().__init__(rng=rng)
        self.horizon, self._step_length = horizon, float(step_length)
        # As a ratio, so that the third step of 0.1 is at 0.3, and not at 0.30000000000000004.
        ratio = Fraction(self._step_length).limit_denominator(10**6)
        self._step_ratio = (
            ratio if float(ratio) == step_length else self._step_length
        ).as_integer_ratio()
        self.now, self.time, self.due, self.running = 0.0, 0.0, math.inf, True
        self._in_step = False
        if _MESA_SCHEDULES:
            self._default_schedule.stop()

    def play(self, until: float) -> None:
        """Carry out the game's events from `now` on, and stop at `until` or earlier."""
        raise NotImplementedError

    def finish(self) -> None:
        """Called once, at the horizon."""
        raise NotImplementedError

    def step(self) -> None:
        """Play the events of one `step_length`."""
        self.advance_to(self.next_step())

    def advance_to(self, time: float) -> None:
        """Play every event until `time`, or until the horizon."""
        time = self._checked(time)
        if time > self.now and not (_MESA_SCHEDULES or self._in_step):
            self.steps += 1  # or a collector would write over the rows of the last pause
        self._fire_scheduled()
        while self.now < time:
            self.play(min(time, self.due))
            self._fire_scheduled()
        if self.running and self.now == self.horizon:
            self.running = False
            self.finish()

    def run_until(self, end_time: float) -> None:
        """As `advance_to`, but through a call of `step` for each whole step on the way."""
        end_time = self._checked(end_time)
        while self.running and self.next_step() <= end_time:
            before = self.now
            self.step()
            if self.now == before:  # a subclass's step may leave the advancing to us
                self.advance_to(self.next_step())
        self.advance_to(max(end_time, self.now))

    def run_for(self, duration: float) -> None:
        """As `run_until`. A sum of durations that rounds to a whole step ends on that step."""
        end = self._checked(self.now + duration)
        for mark in (self.horizon, self._time_of_step(round(end / self._step_length))):
            if abs(mark - end) <= _ROUNDING * self._step_length < duration:
                end = mark
                break
        self.run_until(end)

    def next_step(self) -> float:
        """The first whole step after `now`, however little after: a pause must not pass it over."""
        number = math.floor(self.now / self._step_length)
        while self._time_of_step(number) <= self.now:
            number += 1
        return self._time_of_step(number)

    def _time_of_step(self, number: int) -> float:
        return number * self._step_ratio[0] / self._step_ratio[1]

    if _MESA_SCHEDULES:  # an agent may schedule something in the middle of `play`

        def schedule_event(self, *arguments: Any, **options: Any) -> Any:
            event = super().schedule_event(*arguments, **options)
            self.due = min(self.due, event.time)
            return event

        def schedule_recurring(self, *arguments: Any, **options: Any) -> Any:
            generator = super().schedule_recurring(*arguments, **options)
            self.due = min(self.due, generator.next_scheduled_time)
            return generator

    def _wrapped_step(self) -> None:
        """Mesa puts this in the place of `step`, which it keeps as `_user_step`."""
        self.steps += 1
        self._in_step = True
        try:
            self._user_step()
        finally:
            self._in_step = False

    def _checked(self, time: float) -> float:
        if isinstance(time, bool) or not isinstance(time, Real) or not time >= self.now:
            raise InputError(f"The time must be {self.now:g} or later, not {quoted(time)}.")
        return min(float(time), self.horizon)

    def _fire_scheduled(self) -> None:
        self.time, self.due = self.now, math.inf
        while _MESA_SCHEDULES:
            try:
                event = self._event_list.pop_event()
            except IndexError:
                self.due = math.inf
                return
            if event.time > self.now:
                self._event_list.add_event(event)
                self.due = float(event.time)
                return
            event.execute()
