PYTHON ?= python3
LAKE ?= lake
INPUT ?= landing
CONFIG ?=
FROM ?=
TO ?=
ARGS ?=
SPARK ?= --properties-file conf/spark-local.conf

VENV := .venv
READY := $(VENV)/.ready
export PATH := $(CURDIR)/$(VENV)/bin:$(PATH)
export LAKE INPUT CONFIG FROM TO

SUBMIT = LOG4J_CONFIGURATION_FILE=conf/log4j2.properties $(VENV)/bin/spark-submit $(SPARK)
OPTIONS = --lake "$$LAKE" $(if $(CONFIG),--config "$$CONFIG") $(ARGS)
RANGE = $(if $(FROM),--from "$$FROM") $(if $(TO),--to "$$TO")
LATER_STAGES := normalize detect fill window train evaluate
DEMO := out/demo

.PHONY: help demo stream-demo test lint test-cluster bench nightly ingest $(LATER_STAGES) status report maintain verify

help:
	@echo 'make demo           run every stage on a generated sample; ends with the path of the report'
	@echo 'make stream-demo    a broker on loopback, a replay of a generated sample, and the stream'
	@echo 'make test           lint, check types and run the tests'
	@echo 'make test-cluster   the slow tests: killed runs, and clusters and servers on loopback'
	@echo 'make bench          time ingest to fill against a plain copy; ARGS=--help lists the others'
	@echo
	@echo 'make nightly        every stage on what is new in INPUT, then the report'
	@echo 'make ingest         read what is new in INPUT'
	@echo 'make normalize | detect | fill | window | train | evaluate'
	@echo '                    redo one stage, for all time or FROM=2024-03-01 TO=2024-03-02'
	@echo 'make status | report | maintain | verify'
	@echo
	@echo 'Variables: LAKE=lake INPUT=landing CONFIG=file.toml ARGS="--set KEY=VALUE" SPARK="options of spark-submit"'

$(READY): pyproject.toml constraints.txt
	test -x $(VENV)/bin/python || $(PYTHON) -m venv $(VENV)
	test -x $(VENV)/bin/uv || $(VENV)/bin/python -m pip install --quiet --disable-pip-version-check uv
	$(VENV)/bin/uv pip install --quiet --compile-bytecode --python $(VENV) --constraint constraints.txt --editable '.[dev]'
	touch $@

demo: $(READY)
	@rm -rf $(DEMO)
	@$(VENV)/bin/pmuclean simulate $(DEMO) --pmus 12 --minutes 30 --events 40 --fault clock_drift:7:600:780
	@$(VENV)/bin/pmuclean run $(DEMO)/raw --lake $(DEMO)/lake --set window.log=$(DEMO)/events.csv

stream-demo: $(READY)
	@scripts/stream_demo.sh out/stream

lint: $(READY)
	$(VENV)/bin/ruff check
	$(VENV)/bin/ruff format --check
	$(VENV)/bin/mypy

test: lint
	OMP_NUM_THREADS=1 $(VENV)/bin/pytest --numprocesses 2 --dist loadgroup

test-cluster: $(READY)
	$(VENV)/bin/pytest -m cluster

bench: $(READY)
	$(VENV)/bin/python scripts/bench.py $(ARGS)

nightly ingest: $(READY)
	@$(SUBMIT) jobs/$@.py "$$INPUT" $(OPTIONS)

$(LATER_STAGES): $(READY)
	@$(SUBMIT) jobs/$@.py $(OPTIONS) $(RANGE)

status maintain verify: $(READY)
	@$(VENV)/bin/pmuclean $@ $(OPTIONS)

report: $(READY)
	@$(VENV)/bin/pmuclean $@ $(OPTIONS) $(RANGE)
