"""Who chooses which control, and who follows a rule."""

from collections.abc import Mapping, Sequence

from meanfield.errors import InputError
from meanfield.game.expansion import Rule, check_operations
from meanfield.game.parts import Choice
from meanfield.game.states import StateSpace
from meanfield.game.syntax import Expression, located

# A control's name, the key that defines it, the states that share it, and its bounds.
Chosen = tuple[str, str, tuple[int, ...], Choice]


def assign_controls(
    tables: Mapping[str, Mapping[str, Choice | Expression]],
    space: StateSpace,
    alike: Sequence[tuple[int, ...]],
) -> tuple[dict[tuple[str, int], Rule | int], list[Chosen]]:
    """For each control and state, its rule or the number of its choice; and those choices."""
    controls: dict[tuple[str, int], Rule | int] = {}
    choices: list[Chosen] = []
    for control, table in tables.items():
        for selection, entry in table.items():
            with located(key := f"controls.{control}.{selection}"):
                states = space.select_people(selection, newcomers=True)
                _check_knowable(states, space, alike)
                for state in states:
                    if (control, state) in controls:
                        raise InputError(
                            f"An earlier line already covers {space.names[state]}. "
                            "Give each state one rule or one choice."
                        )
                    if not isinstance(entry, Choice):
                        controls[control, state] = Rule(key, entry)
                    elif state == alike[state][0]:
                        controls[control, state] = len(choices)
                        choices.append((control, key, alike[state], entry))
                    else:
                        controls[control, state] = controls[control, alike[state][0]]
                check_operations(len(controls))
    return controls, choices


def _check_knowable(states: list[int], space: StateSpace, alike: Sequence[tuple[int, ...]]) -> None:
    covered = set(states)
    for state in states:
        for other in set(alike[state]) - covered:
            raise InputError(
                f"An agent cannot tell {space.names[state]} from {space.names[other]}, so it "
                "acts alike in both. List them on one line."
            )
