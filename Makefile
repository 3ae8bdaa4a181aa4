# Short names for the tasks in tasks.py, which makes the environment that each needs.
PYTHON ?= python3
TASKS = demo test test-slow test-lowest lint notebooks benchmarks

.PHONY: $(TASKS)
$(TASKS):
	@$(PYTHON) tasks.py $@
