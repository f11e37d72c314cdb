from types import SimpleNamespace

import psutil
import pytest

from gridbid.simulation.running.machine import Resources, this_machine

WHOLE = Resources(cpus=64, memory_bytes=10_000)
JOB_V2 = {
    "proc/self/cgroup": "0::/slurm/job_7/step_0\n",
    "sys/fs/cgroup/slurm/job_7/step_0/memory.max": "max\n",
    "sys/fs/cgroup/slurm/job_7/step_0/cpu.max": "max 100000\n",
    "sys/fs/cgroup/slurm/job_7/memory.max": "4000\n",
    "sys/fs/cgroup/slurm/job_7/memory.current": "3000\n",
    "sys/fs/cgroup/slurm/job_7/memory.stat": "anon 1500\nshmem 300\nactive_file 500\ninactive_file 700\n",
    "sys/fs/cgroup/slurm/job_7/cpu.max": "250000 100000\n",
}
# Docker under version 1 names the host's path, and mounts that group as the top.
CONTAINER_V1 = {
    "proc/self/cgroup": "5:memory:/docker/ab\n3:cpu,cpuacct:/docker/ab\n1:name=systemd:/docker/ab\n",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": "2000\n",
    "sys/fs/cgroup/memory/memory.usage_in_bytes": "900\n",
    "sys/fs/cgroup/memory/memory.stat": "inactive_file 1\ntotal_active_file 100\ntotal_inactive_file 200\n",
    "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "50000\n",
    "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000\n",
}
UNLIMITED_V1 = CONTAINER_V1 | {
    "sys/fs/cgroup/memory/memory.limit_in_bytes": "9223372036854771712\n",
    "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "-1\n",
}


@pytest.mark.parametrize(
    ("files", "expected"),
    [(JOB_V2, Resources(3, 2200)), (CONTAINER_V1, Resources(1, 1400)), (UNLIMITED_V1, WHOLE), ({}, WHOLE)],
    ids=["a batch job", "a container", "no limit", "no control groups"],
)
def test_the_tightest_limit_counts(files, expected, tmp_path, monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=WHOLE.memory_bytes))
    monkeypatch.setattr(psutil, "cpu_count", lambda: WHOLE.cpus)
    monkeypatch.setattr(psutil.Process, "cpu_affinity", lambda _: range(WHOLE.cpus), raising=False)
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert this_machine(tmp_path) == expected
