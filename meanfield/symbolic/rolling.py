"""Roll long weighted sums up into loops.

A matrix among 100 groups has 10,000 products. Written out one by one, they take LLVM seconds for
each kernel. Here each row becomes one step, whose weights lie among the constants.
"""

from collections import Counter

from meanfield.symbolic.subroutines import TERMS_AT_ONCE

Step = tuple[str, float, tuple[int, ...]]  # an operation, a detail, and the steps that it reads
Program = tuple[tuple[Step, ...], tuple[int, ...]]  # the steps, and those that are outputs

_SHORTEST_SUM = 8
_FEWEST_TERMS = 600  # in all of a kernel's long sums; fewer run faster when written out


def rolled(program: Program, constants: list[float]) -> tuple[Program, list[float]]:
    """The same kernel, with two further steps if it has many long sums.

    "keep" puts a value at a place among the terms. "weighted_sum" adds some of those up, as the
    block of constants says whose place is its detail. The place 0 among the terms holds zero.
    """
    steps, results = program
    sums = _long_sums(program) if len(steps) > 2 * _FEWEST_TERMS else {}
    if sum(len(terms) for terms, _ in sums.values()) < _FEWEST_TERMS:
        return program, constants
    needed = set(results)
    for number in reversed(range(len(steps))):
        if number in needed and number in sums:
            needed.update([term for _, term in sums[number][0]], sums[number][1])
        elif number in needed:
            needed.update(steps[number][2])
    new: list[Step] = []
    moved: dict[int, int] = {}
    places: dict[int, int] = {}
    constants, first_place = [*constants, *[0.0] * len(sums)], len(constants)
    for count, number in enumerate(number for number in sorted(needed) if number in sums):
        sums[number][1].insert(0, first_place + count)
    for number in sorted(needed):
        op, detail, operands = steps[number]
        if number not in sums:
            new.append((op, detail, tuple(moved[operand] for operand in operands)))
        else:
            terms, (slot, *others) = sums[number]
            pairs = []
            for weight, term in terms:
                if term not in places:
                    places[term] = len(places) + 1
                    new.append(("keep", places[term], (moved[term],)))
                pairs += [constants[weight], places[term]]
            pairs += [0.0] * (-len(pairs) % (2 * TERMS_AT_ONCE))
            constants[slot] = len(constants)
            constants += [len(pairs) + 1, *pairs]
            new.append(("weighted_sum", slot, ()))
            for other in others:
                new.append(("add", 0.0, (len(new) - 1, moved[other])))
        moved[number] = len(new) - 1
    return (tuple(new), tuple(moved[result] for result in results)), constants


def _long_sums(program: Program) -> dict[int, tuple[list[tuple[int, int]], list[int]]]:
    """For each such step: its terms, as the slot of a weight and a step, and its other addends."""
    steps, results = program
    uses = Counter([*results, *(operand for step in steps for operand in step[2])])
    found, inside = {}, set()
    for root in reversed(range(len(steps))):
        if steps[root][0] != "add" or root in inside:
            continue
        terms, others, waiting = [], [], list(steps[root][2])
        while waiting:
            op, _, operands = steps[number := waiting.pop()]
            if op == "add" and uses[number] == 1:
                inside.add(number)
                waiting += operands
            elif op == "mul" and steps[operands[0]][0] == "constant":
                terms.append((int(steps[operands[0]][1]), operands[1]))
            elif op == "mul" and steps[operands[1]][0] == "constant":
                terms.append((int(steps[operands[1]][1]), operands[0]))
            else:
                others.append(number)
        if len(terms) >= _SHORTEST_SUM:
            found[root] = terms[::-1], others
    return found
