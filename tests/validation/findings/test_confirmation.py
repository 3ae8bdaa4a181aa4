"""A check of the engines fails a study only if it fails twice."""

import pytest

import validation
from validation.studies import running


@pytest.mark.slow
@pytest.mark.parametrize(("faulty", "verdict"), [({40}, "pass"), ({40, 120}, "fail")])
def test_a_failed_cross_check_is_decided_by_fresh_replicas(guessing, monkeypatch, faulty, verdict):
    measure, samples = running.measure, []

    def shifted(population, draw, cases):
        """Shift the compiled replicas that are held against so many of Mesa's."""
        found = measure(population, draw, cases)
        samples.append((draw.purpose, draw.replicas))
        if draw.engine == "compiled" and draw.replicas // 5 in faulty:
            return found._replace(outcomes=found.outcomes.assign(ill=found.outcomes.ill + 0.1))
        return found

    monkeypatch.setattr(running, "measure", shifted)
    section = validation.validate(guessing, (20, 80), 40, jobs=1).sections["cross_check"]
    assert section.verdict == verdict
    assert "a smaller sample failed" in section.text
    assert [replicas for _, replicas in samples] == [200, 120, 600]
    assert len({purpose for purpose, _ in samples}) == 3
