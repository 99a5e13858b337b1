"""Two ranks give the serial answer."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from processes import clean_environment


def test_two_ranks_agree_with_one(tmp_path):
    script = [
        sys.executable,
        "-m",
        "mpi4py",
        Path(__file__).with_name("parallel_script.py"),
        tmp_path,
    ]
    environment = clean_environment(
        OMPI_ALLOW_RUN_AS_ROOT="1",
        OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1",
        OMPI_MCA_rmaps_base_oversubscribe="1",
        PRTE_MCA_rmaps_default_mapping_policy=":oversubscribe",
    )
    printed = []
    for command in (script, ["mpiexec", "-n", "2", *script]):
        run = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=900)
        assert run.returncode == 0, run.stderr
        printed.append([run.stderr.count(text) for text in ("iteration   0", "round 1:", "1/3")])
    assert printed == [[1, 1, 1], [1, 1, 1]]

    serial, *ranks = (
        json.loads((tmp_path / f"{n}.json").read_text()) for n in ("1_0", "2_0", "2_1")
    )
    assert sorted(owned for owned, _ in ranks) == [4, 5]
    assert ranks[0][1] == ranks[1][1] == pytest.approx(serial[1], rel=1e-8, abs=1e-9)
