"""What differs on Windows, as far as it can be shown elsewhere."""

import io
import sys
from types import SimpleNamespace

import numpy as np

from robust_swarm_env.train import jobs
from robust_swarm_env.train.cli import parser, scenario_commands
from robust_swarm_env.train.reports.tables import print_table
from robust_swarm_env.train.robots import stand_in


def test_a_table_survives_a_code_page(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr(
        scenario_commands, "list_builtins", lambda _: print_table([{"a": "λ₂ x"}], "a")
    )
    assert parser.main(["list"]) == 0
    stream.flush()
    assert b"u03bb" in stream.buffer.getvalue()


def test_a_worker_waits_for_its_parent_s_handle(monkeypatch):
    waited = []
    windows = SimpleNamespace(SYNCHRONIZE=1, INFINITE=-1, OpenProcess=lambda *given: given[2])
    windows.WaitForSingleObject = lambda *given: waited.append(given)
    monkeypatch.setitem(sys.modules, "_winapi", windows)
    monkeypatch.setattr(jobs, "os", SimpleNamespace(name="nt"))
    jobs._wait_for_end(7)
    assert waited == [(7, -1)]


def test_the_stand_ins_end_with_a_broken_pipe():
    sent = []

    def poll():
        raise BrokenPipeError

    stand_in._serve(np.zeros((1, 2)), SimpleNamespace(send=sent.append, poll=poll))
    assert sent[0][0].startswith("udp://127.0.0.1:")
