# Every target makes $(VENV) and installs what it needs there.
PYTHON ?= python3
VENV ?= .venv
CONSTRAINTS ?=
JOBS ?= 3

BIN := $(abspath $(VENV))/bin
INSTALL := "$(BIN)/python" -m pip install --quiet $(addprefix --constraint ,$(CONSTRAINTS))
WORKSPACE := $(abspath $(VENV))/workspace
COLCON := "$(BIN)/colcon" --log-base "$(WORKSPACE)/log"
BASES := --paths . --build-base "$(WORKSPACE)/build" --install-base "$(WORKSPACE)/install"
# Many tests spend their time waiting on other processes, so files run side by side.
PARALLEL := --numprocesses=$(JOBS) --dist=loadfile --no-loadscope-reorder
# Beside each other, BLAS's idle threads would spin on the cores that the other tests need.
test-library test-nodes: export OPENBLAS_NUM_THREADS = 1

.PHONY: demo test lint test-library test-nodes test-jazzy test-floors bench install
.NOTPARALLEL:
# The tests start hundreds of processes, and each would compile the package anew.
unexport PYTHONDONTWRITEBYTECODE

demo: install
	"$(BIN)/mapnav" demo

test: lint test-library test-nodes

lint: $(VENV)/.tools
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"

test-library: $(VENV)/.tools
	"$(BIN)/python" -m pytest $(PARALLEL) --ignore test/nodes

# The nodes are tested as a robot gets them: built and installed by colcon.
test-nodes: $(VENV)/.tools
	rm -rf "$(WORKSPACE)"
	$(COLCON) build $(BASES)
	$(COLCON) test $(BASES) --return-code-on-test-failure \
		--event-handlers console_direct+ --pytest-args test/nodes $(PARALLEL)

test-jazzy:
	$(MAKE) test-library test-nodes VENV=.venv-jazzy CONSTRAINTS=requirements/jazzy.txt

test-floors:
	$(MAKE) test-library PYTHON=python3.10 VENV=.venv-floors CONSTRAINTS=requirements/floors.txt

bench: install
	$(INSTALL) --editable '.[reference]'
	"$(BIN)/python" -m benchmarks

install: $(VENV)/.installed

$(VENV)/.installed: setup.py $(CONSTRAINTS)
	test -x "$(BIN)/pip" || $(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable '.[ros]' || \
		{ echo 'The ROS wheels did not install; going on without them.'; $(INSTALL) --editable .; }
	touch $@

$(VENV)/.tools: $(VENV)/.installed $(wildcard requirements/*.txt test/*_msgs/*.* test/nav2_msgs/*/*/*)
	$(INSTALL) --editable '.[test]'
ifeq ($(shell uname -sm),Linux x86_64)
	@# Here the nodes' tests must run, not be skipped.
	"$(BIN)/python" -c 'import rclpy' || $(INSTALL) --editable '.[ros]'
	$(INSTALL) --requirement requirements/tools.txt --requirement requirements/tf2_msgs.txt
	"$(BIN)/python" test/tf2_msgs/generate.py
	"$(BIN)/python" test/nav2_msgs/generate.py
else
	$(INSTALL) --requirement requirements/tools.txt
endif
	touch $@
